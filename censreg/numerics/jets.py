"""Exact first and second derivatives of formulas written with numpy: forward-mode automatic differentiation."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn, TypeAlias, TypeVar

import numpy as np
from scipy import special

from censreg.numerics.arrays import Array, Values

Pair = tuple[int, int]
#: What a formula takes and gives: a number, an array, or a jet, which carries derivatives along.
Operand: TypeAlias = "float | Array | Jet"

_Key = TypeVar("_Key", int, Pair)
_MOST_VALUES_TOGETHER = 256


class Jet:
    """A value with its derivatives: `first[i]`, and `second[i, j]` for i <= j. An absent key means zero.

    Arithmetic, comparisons, `np.where` and the functions in `_RULES` accept a jet in place of an array. So with
    ``x = Jet(2.0, {0: 1.0})``, ``np.log(x).first[0]`` is 0.5.
    """

    __slots__ = ("first", "second", "value")

    def __init__(
        self,
        value: Values,
        first: Mapping[int, Values] | None = None,
        second: Mapping[Pair, Values] | None = None,
    ) -> None:
        # Plain numbers serve as arrays here, and converting them would cost time.
        self.value: Array = value  # type: ignore[assignment]
        self.first: dict[int, Array] = first or {}  # type: ignore[assignment]
        self.second: dict[Pair, Array] = second or {}  # type: ignore[assignment]

    def chain(self, value: Values, slope: Values, curvature: Values) -> Jet:
        """Return f(u) for this jet u, given f, f' and f'' at its value: (f(u))'' = f' u'' + f'' u' u'."""
        first = _times(self.first, slope)
        second = _plus(_times(self.second, slope), _outer(_times(self.first, curvature), self.first))
        return Jet(value, first, second)

    def log_of(self, value: Values, argument: Values) -> Jet:
        """Return the log of `argument`, which has this jet's derivatives. Ratios come first, so none overflows."""
        first = _over(self.first, argument)
        second = _plus(_over(self.second, argument), _outer(_times(first, -1.0), first))
        return Jet(value, first, second)

    def __add__(self, other: Operand) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, dict(self.first), dict(self.second))
        return Jet(self.value + other.value, _plus(self.first, other.first), _plus(self.second, other.second))

    def __mul__(self, other: Operand) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, _times(self.first, other), _times(self.second, other))
        first = _plus(_times(self.first, other.value), _times(other.first, self.value))
        second = _plus(_times(self.second, other.value), _times(other.second, self.value))
        cross = _plus(_outer(self.first, other.first), _outer(other.first, self.first))
        return Jet(self.value * other.value, first, _plus(second, cross))

    def __truediv__(self, other: Operand) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value / other, _over(self.first, other), _over(self.second, other))
        # The divisor is scaled to the value 1 first, so that its square and cube cannot overflow.
        scaled = Jet(1.0, _over(other.first, other.value), _over(other.second, other.value))
        reciprocal = scaled.chain(1.0, -1.0, 2.0)
        quotient = self * (1 / other.value) * reciprocal
        return Jet(self.value / other.value, quotient.first, quotient.second)

    def __pow__(self, power: Operand) -> Jet:
        if isinstance(power, Jet):
            return _exp(power * _log(self))
        x = self.value
        return self.chain(x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2))

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Operand) -> Jet:
        return self + -other

    def __rsub__(self, other: float) -> Jet:
        return -self + other

    def __rtruediv__(self, other: float) -> Jet:
        return lift(other) / self

    def __rpow__(self, base: float) -> Jet:
        return _exp(self * np.log(base))

    def __lt__(self, other: Operand) -> Array:
        return self.value < value_of(other)

    def __le__(self, other: Operand) -> Array:
        return self.value <= value_of(other)

    def __gt__(self, other: Operand) -> Array:
        return self.value > value_of(other)

    def __ge__(self, other: Operand) -> Array:
        return self.value >= value_of(other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, /, *inputs: Operand, **options: object) -> Operand:
        """Answer for `np.exp(jet)` and the like."""
        if method != "__call__" or options or ufunc not in _RULES:
            return NotImplemented
        return _RULES[ufunc](lift(inputs[0]), *inputs[1:])

    def __array_function__(self, function: object, types: object, args: Sequence[Operand], options: object) -> Jet:
        """Answer for `np.where`."""
        if function is not np.where:
            return NotImplemented
        return _where(value_of(args[0]), lift(args[1]), lift(args[2]))

    def __array__(self, *args: object, **options: object) -> NoReturn:
        raise TypeError("this function cannot be differentiated exactly")


def lift(x: Operand) -> Jet:
    """Treat a constant as a jet."""
    return x if isinstance(x, Jet) else Jet(x)


def value_of(x: Operand) -> Array:
    """Drop the derivatives, if there are any."""
    return x.value if isinstance(x, Jet) else x  # type: ignore[return-value]


def apply_linear(change: Callable[[Array], Array], x: Operand) -> Operand:
    """Apply a linear map of arrays, such as a selection or a sum, to a value and to each of its derivatives."""
    if not isinstance(x, Jet):
        return change(value_of(x))
    shape = np.shape(x.value)
    first = {key: change(np.broadcast_to(part, shape)) for key, part in x.first.items()}
    second = {key: change(np.broadcast_to(part, shape)) for key, part in x.second.items()}
    return Jet(change(value_of(x)), first, second)


def renumber(jet: Jet, numbers: Sequence[int]) -> Jet:
    """Call the variable i `numbers[i]` instead. The numbers must rise."""
    first = {numbers[i]: part for i, part in jet.first.items()}
    second = {(numbers[i], numbers[j]): part for (i, j), part in jet.second.items()}
    return Jet(jet.value, first, second)


def scatter(x: Operand, chosen: Array) -> Operand:
    """Spread a flat operand over the entries that the mask `chosen` marks, with zero elsewhere."""

    def spread(values: Array) -> Array:
        whole = np.zeros(chosen.shape)
        whole[chosen] = values
        return whole

    return apply_linear(spread, x)


def compose(outer: Jet, inputs: Sequence[Operand]) -> Jet:
    """Chain rule: `outer` holds derivatives with respect to `inputs`, which are jets themselves."""
    jets = [lift(x) for x in inputs]
    first: dict[int, Array] = {}
    second: dict[Pair, Array] = {}
    for i, slope in outer.first.items():
        first = _plus(first, _times(jets[i].first, slope))
        second = _plus(second, _times(jets[i].second, slope))
    for (i, j), curvature in outer.second.items():
        for left, right in {(i, j), (j, i)}:
            second = _plus(second, _outer(_times(jets[left].first, curvature), jets[right].first))
    return Jet(outer.value, first, second)


def by_differences(
    function: Callable[[list[Array]], Operand],
    point: Sequence[Values],
    steps: Mapping[int, Values],
    *,
    broadcasts: bool = False,
) -> Jet:
    """Differentiate by five-point central differences, for the arguments that `steps` names.

    A function that `broadcasts` is given many points at once, along a new first axis, unless its values are many.
    """
    start = [value_of(x) for x in point]
    centre = value_of(function(start))
    directions = [{i, j} for i in steps for j in steps if i <= j]
    shifts = np.array([1.0, -1.0, 2.0, -2.0])
    together = None
    if broadcasts and directions and np.size(centre) <= _MOST_VALUES_TOGETHER:
        shape = (-1, *[1] * np.ndim(centre))
        moves = {i: np.outer([i in direction for direction in directions], shifts).reshape(shape) for i in steps}
        values = value_of(function([x + moves[i] * steps[i] if i in steps else x for i, x in enumerate(start)]))
        together = np.broadcast_to(values, (4 * len(directions), *np.shape(centre)))

    def along(*indices: int) -> tuple[Array, Array]:
        """Return the first and second differences when the arguments at `indices` move together."""
        if together is None:
            up, down, up2, down2 = (
                value_of(function([x + shift * steps[i] if i in indices else x for i, x in enumerate(start)]))
                for shift in shifts
            )
        else:
            up, down, up2, down2 = together[4 * directions.index({*indices}) :][:4]
        slope = (8 * (up - down) - (up2 - down2)) / 12
        curvature = (16 * (up + down - 2 * centre) - (up2 + down2 - 2 * centre)) / 12
        return slope, curvature

    first, bend, second = {}, {}, {}
    for i in steps:
        slope, bend[i] = along(i)
        first[i] = slope / steps[i]
    for i in steps:
        for j in steps:
            if i <= j:
                # Along the diagonal the second difference is f_ii + 2 f_ij + f_jj.
                difference = bend[i] if i == j else (along(i, j)[1] - bend[i] - bend[j]) / 2
                second[i, j] = difference / (steps[i] * steps[j])
    return Jet(centre, first, second)


def _times(parts: dict[_Key, Array], factor: Values) -> dict[_Key, Array]:
    return {key: part * factor for key, part in parts.items()}


def _over(parts: dict[_Key, Array], divisor: Values) -> dict[_Key, Array]:
    return {key: part / divisor for key, part in parts.items()}


def _plus(left: dict[_Key, Array], right: dict[_Key, Array]) -> dict[_Key, Array]:
    return left | {key: left[key] + part if key in left else part for key, part in right.items()}


def _outer(left: dict[int, Array], right: dict[int, Array]) -> dict[Pair, Array]:
    return {(i, j): a * b for i, a in left.items() for j, b in right.items() if i <= j}


def _where(condition: Array, yes: Jet, no: Jet) -> Jet:
    def pick(left: dict[_Key, Array], right: dict[_Key, Array]) -> dict[_Key, Array]:
        return {key: np.where(condition, left.get(key, 0.0), right.get(key, 0.0)) for key in left | right}

    return Jet(np.where(condition, yes.value, no.value), pick(yes.first, no.first), pick(yes.second, no.second))


def _exp(x: Jet) -> Jet:
    value = np.exp(x.value)
    return x.chain(value, value, value)


def _expm1(x: Jet) -> Jet:
    slope = np.exp(x.value)
    return x.chain(np.expm1(x.value), slope, slope)


def _log(x: Jet) -> Jet:
    return x.log_of(np.log(x.value), x.value)


def _log1p(x: Jet) -> Jet:
    return x.log_of(np.log1p(x.value), 1 + x.value)


def _log_add_exp(x: Jet, y: Operand) -> Jet:
    y = lift(y)
    larger, smaller = _where(x > y, x, y), _where(x > y, y, x)
    return larger + _log1p(_exp(smaller - larger))


def _log_gamma(x: Jet) -> Jet:
    trigamma = special.zeta(2, x.value)
    return x.chain(special.gammaln(x.value), special.digamma(x.value), trigamma)


def _log_normal_cdf(x: Jet) -> Jet:
    # The density over the distribution function, by the scaled erfc, which does not underflow.
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-x.value / np.sqrt(2))
    return x.chain(special.log_ndtr(x.value), ratio, -ratio * (ratio + x.value))


def _logistic(x: Jet) -> Jet:
    below, above = special.expit(x.value), special.expit(-x.value)
    return x.chain(below, below * above, below * above * (above - below))


_RULES: dict[np.ufunc, Callable[..., Operand]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.negative: operator.neg,
    np.power: operator.pow,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.square: lambda x: x * x,
    np.sqrt: lambda x: x**0.5,
    np.exp: _exp,
    np.expm1: _expm1,
    np.log: _log,
    np.log1p: _log1p,
    np.logaddexp: _log_add_exp,
    special.gammaln: _log_gamma,
    special.log_ndtr: _log_normal_cdf,
    special.expit: _logistic,
    special.logit: lambda x: _log(x) - _log1p(-x),
}
