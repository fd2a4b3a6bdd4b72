"""Plan a life test before it is run: what a plan will give, which plan is best, and how small it can be."""

from censreg.planning.demonstrations import demonstration
from censreg.planning.evaluation import evaluate
from censreg.planning.optimum import frontier, optimize, plot_frontier
from censreg.planning.sample_size import smallest_test

__all__ = ["demonstration", "evaluate", "frontier", "optimize", "plot_frontier", "smallest_test"]
