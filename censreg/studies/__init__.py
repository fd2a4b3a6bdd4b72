"""The parts of a Monte Carlo study; `censreg.study` runs one."""

from censreg.studies.bayesian import Bayes, EmpiricalBayes
from censreg.studies.likelihood import ML
from censreg.studies.tables import plot, table
from censreg.studies.truths import Drawn

__all__ = ["ML", "Bayes", "Drawn", "EmpiricalBayes", "plot", "table"]
