"""A function of the parameters whose posterior law is wanted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from censreg.families.links import IDENTITY, Link
from censreg.families.quantities import Quantity
from censreg.likelihood.predictor import Predictor
from censreg.numerics import Array
from censreg.numerics.quadrature import REACH


def log_or_value(link: Link, linked: Array) -> Array:
    """Return the `z` of `Marginal.log_expect`, for a quantity that is `linked` on the scale of its `link`.

    That is the log of a positive quantity, capped at the edge of floating point, and any other quantity itself.
    """
    if link is IDENTITY:
        return linked
    return np.clip(link.log_inverse(linked), -REACH, REACH)


@dataclass(frozen=True)
class Estimand:
    """A quantity, as `linked`: a function of the link-scale parameters `eta`, with values on the scale of `link`."""

    linked: Callable[[Sequence[Array]], Array]
    link: Link

    @classmethod
    def of(cls, quantity: Quantity) -> Estimand:
        """Wrap a named quantity."""
        link = quantity.link
        if not (quantity.is_mean or quantity.is_derived_theta):
            quantity = replace(quantity, family=quantity.family.on_link_scale())
        return cls(quantity.linked, link)

    @classmethod
    def of_parameter(cls, parameter: Predictor) -> Estimand:
        """Wrap one of the family's parameters."""
        return cls(itemgetter(parameter.position), parameter.link)

    def z(self, eta: Sequence[Array]) -> Array:
        """Return `log_or_value` of the quantity at `eta`."""
        return log_or_value(self.link, np.asarray(self.linked(eta)))
