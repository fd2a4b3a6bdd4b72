"""The classical approximations to posterior expectations, for comparison with papers that use them."""

from censreg.arguments import one_of
from censreg.bayes.approximations.base import Approximation
from censreg.bayes.approximations.lindley import Lindley
from censreg.bayes.approximations.tierney_kadane import TierneyKadane

__all__ = ["APPROXIMATIONS", "Approximation", "read_approximation"]

APPROXIMATIONS: dict[str, type[Approximation]] = {"lindley": Lindley, "tierney-kadane": TierneyKadane}


def read_approximation(name: object) -> str:
    """Check an `approximation` argument."""
    return one_of("approximation", name, APPROXIMATIONS)
