"""Plan a life test before it is run: what a plan will give, which plan is best, and how small it can be."""

from censreg.planning.evaluation import Evaluation, evaluate
from censreg.planning.optimum import Optimum, frontier, optimize, plot_frontier
from censreg.planning.size import smallest_test

__all__ = ["Evaluation", "Optimum", "evaluate", "frontier", "optimize", "plot_frontier", "smallest_test"]
