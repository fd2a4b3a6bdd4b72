"""What a search for the maximum finds: the maximum, or the reason why there is none."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from censreg.numerics import Array
from censreg.numerics.newton import Peak


class Status(IntEnum):
    """Whether a maximum exists, and if not, why."""

    OK = 0
    NO_FAILURES = 1
    ALL_EQUAL = 2
    ONLY_LAST_FAILS = 3
    NO_PEAK = 4
    ALL_CAN_FAIL = 5
    ONE_COMPONENT = 6
    COLLAPSED = 7
    NEVER_FAILS = 8


STATUS_TEXT = np.array(
    [
        "ok",
        "no failures",
        "all times are equal",
        "the only failure is the largest time",
        "no interior maximum",
        "the fraction is on its boundary, 1",
        "the weight is on its boundary, 0 or 1",
        "a component collapses on a few failures",
        "a component never fails",
    ],
    dtype=object,
)


@dataclass
class Maximum:
    """The solver's coefficients for a batch of samples; all NaN where `status` is not OK.

    `last` is where the search ended, which shows which way a failed one was heading, and `height` the value there.
    """

    beta: Array
    value: Array
    cov: Array
    status: Array
    last: Array
    height: Array

    @classmethod
    def at(cls, peak: Peak, cause: Array | Status = Status.NO_PEAK) -> Maximum:
        """Describe where a search ended. `cause` is the status of each sample that did not converge."""
        ok = peak.converged
        return cls(
            beta=np.where(ok[:, None], peak.beta, np.nan),
            value=np.where(ok, peak.value, np.nan),
            cov=np.where(ok[:, None, None], peak.cov, np.nan),
            status=np.where(ok, Status.OK.value, np.asarray(cause, dtype=int)),
            last=peak.beta,
            height=peak.value,
        )

    def put(self, samples: Array, other: Maximum) -> None:
        """Overwrite some samples."""
        for name, array in vars(self).items():
            array[samples] = getattr(other, name)

    def take(self, samples: Array) -> Maximum:
        """Keep some of the samples."""
        return Maximum(*(array[samples] for array in vars(self).values()))

    @property
    def ok(self) -> Array:
        """Which samples have an estimate."""
        return self.status == Status.OK.value

    @property
    def errors(self) -> Array:
        """Standard errors of the coefficients."""
        return np.sqrt(self.cov.diagonal(axis1=1, axis2=2))
