"""How long fits take, roughly and on a quick machine, so that a request for hours of them can be refused at once."""

from __future__ import annotations

from censreg.families.base import Family

_SECONDS_FOR_A_ROW = 3e-7
#: A family of three parameters or more, or a user's own, needs a search of many more steps.
_COST_OF_A_SEARCH = 30
#: A fit takes about as long as so many values of the likelihood.
VALUES_IN_A_FIT = 40


def seconds_to_fit(family: Family, rows: float, coefficients: int = 1) -> float:
    """Return the time for one fit in a large batch."""
    needs_a_search = len(family.parameters) > 2 or family.start_is_costly
    return _SECONDS_FOR_A_ROW * rows * (1 + coefficients**2 / 400) * (_COST_OF_A_SEARCH if needs_a_search else 1)
