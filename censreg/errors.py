"""The errors and the warning that censreg raises."""


class DataError(ValueError):
    """The data, or their description, cannot be used; the message names the cause and a remedy."""


class EstimationError(RuntimeError):
    """The estimate asked for does not exist; the message names the cause and what to try."""


class CensregWarning(UserWarning):
    """A result was returned, but it needs care."""
