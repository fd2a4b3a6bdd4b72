"""Ceilings on requests that multiply work, so that a slip is refused at once instead of filling memory."""

from censreg.errors import DataError

LIMITS = {
    "stages in a removal vector": 1_000_000,
    "units followed one by one": 10_000_000,
    "simulated rows": 50_000_000,
    "resampled replicates": 1_000_000,
    "predicted values": 10_000_000,
    "profile intervals": 2_000,
    "predicted failures": 20_000,
    "units in a future progressive test": 2_000,
    "forecast horizons": 1_000,
    "posterior draws": 10_000_000,
    "posterior functions": 10_000,
    "bootstrap replicates times groups": 50_000_000,
    "plans enumerated": 2_000_000,
    "units in a planned test": 100_000,
    "modes of failure": 100,
    "steps of stress": 100,
    "study replicates": 10_000_000_000,
    "bytes in a file": 4_000_000_000,
}


def check_limit(name: str, requested: float, remedy: str) -> None:
    """Refuse a request for more of `name` than `LIMITS` allows."""
    if requested > LIMITS[name]:
        raise DataError(f"This needs {requested:,.0f} {name}; the limit is {LIMITS[name]:,}. {remedy}")
