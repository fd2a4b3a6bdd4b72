"""The parts of a Monte Carlo study; `censreg.study` runs one."""

from censreg.studies.bayesian import Bayes, EmpiricalBayes
from censreg.studies.likelihood import ML, Spacings
from censreg.studies.tables import plot, table
from censreg.studies.truths import Drawn
from censreg.studies.typesetting import latex

__all__ = ["ML", "Bayes", "Drawn", "EmpiricalBayes", "Spacings", "latex", "plot", "table"]
