"""Jets, log-scale arithmetic, Newton's method, roots and quadrature. Nothing here knows any statistics."""

from censreg.numerics.arrays import Array, Seed, Values, chunks, quiet, row_codes, row_sums
from censreg.numerics.jets import Jet, Operand
from censreg.numerics.log_scale import log_sum_exp
from censreg.numerics.roots import find_root

__all__ = [
    "Array",
    "Jet",
    "Operand",
    "Seed",
    "Values",
    "chunks",
    "find_root",
    "log_sum_exp",
    "quiet",
    "row_codes",
    "row_sums",
]
