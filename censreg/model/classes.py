"""The models that users name. Each takes the arguments of `LifetimeModel`."""

from censreg.families import (
    burr,
    exponentiated,
    gamma,
    generalized_pareto,
    gompertz,
    log_logistic,
    normal,
    pareto,
    weibull,
)
from censreg.model.model import LifetimeModel


class Exponential(LifetimeModel):
    """Exponential model, S = exp(-t/scale).

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = weibull.Exponential()


class Weibull(LifetimeModel):
    """Weibull model, S = exp(-(t/scale)^shape).

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = weibull.Weibull()


class Rayleigh(LifetimeModel):
    """Rayleigh model, S = exp(-(t/scale)^2 / 2).

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = weibull.Rayleigh()


class InverseWeibull(LifetimeModel):
    """Inverse Weibull (Frechet) model, S = 1 - exp(-(scale/t)^shape).

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = weibull.InverseWeibull()


class LogNormal(LifetimeModel):
    """Lognormal model: log time is normal with mean log(scale) and standard deviation shape.

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = normal.LogNormal()


class Normal(LifetimeModel):
    """Normal (Tobit) model with mean mu and standard deviation sigma.

    Covariates act on mu itself. See `LifetimeModel` for the arguments.
    """

    family = normal.Normal()


class LogLogistic(LifetimeModel):
    """Log-logistic model, S = 1 / (1 + (t/scale)^shape).

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = log_logistic.LogLogistic()


class Gamma(LifetimeModel):
    """Gamma model with mean shape * scale.

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = gamma.Gamma()


class Gompertz(LifetimeModel):
    """Gompertz model, S = exp(-shape (exp(t/scale) - 1)).

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = gompertz.Gompertz()


class BurrXII(LifetimeModel):
    """Burr XII model, S = (1 + (t/scale)^c)^-d.

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = burr.BurrXII()


class Pareto(LifetimeModel):
    """Pareto model, S = (sigma/t)^alpha for t >= sigma.

    Covariates act on log(alpha). See `LifetimeModel` for the arguments.
    """

    family = pareto.Pareto()


class TwoParameterExponential(LifetimeModel):
    """Exponential model with a threshold, S = exp(-(t - location)/scale).

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = pareto.TwoParameterExponential()


class GeneralizedPareto(LifetimeModel):
    """Generalized Pareto model, S = (1 - t/sigma)^(1/theta) for t < sigma.

    Covariates act on log(theta). See `LifetimeModel` for the arguments.
    """

    family = generalized_pareto.GeneralizedPareto()


class Lomax(LifetimeModel):
    """Lomax model, S = (1 + t/scale)^-shape.

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = generalized_pareto.Lomax()


class ExponentiatedPareto(LifetimeModel):
    """Exponentiated Pareto model, S = 1 - (1 - (1+t)^-alpha)^theta.

    Covariates act on log(alpha). See `LifetimeModel` for the arguments.
    """

    family = exponentiated.ExponentiatedPareto()


class GeneralizedExponential(LifetimeModel):
    """Generalized exponential model, S = 1 - (1 - exp(-t/scale))^shape.

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = exponentiated.GeneralizedExponential()


class GeneralizedInvertedExponential(LifetimeModel):
    """Generalized inverted exponential model, S = (1 - exp(-scale/t))^shape.

    Covariates act on log(scale). See `LifetimeModel` for the arguments.
    """

    family = exponentiated.GeneralizedInvertedExponential()


#: The built-in models by name.
MODELS: dict[str, type[LifetimeModel]] = {
    model.__name__: model for model in LifetimeModel.__subclasses__() if model.__module__ == __name__
}
