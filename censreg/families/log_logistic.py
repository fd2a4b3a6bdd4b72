"""The log-logistic family."""

from __future__ import annotations

from typing import Any

import numpy as np

from censreg.families.error_laws import Logistic
from censreg.families.location_scale import LocationScale


class LogLogistic(LocationScale):
    name = "LogLogistic"
    survival_text = "1 / (1 + (t/scale)^shape)"
    law = Logistic()

    def tail_index(self, *params: Any) -> Any:
        return params[0]

    def mean(self, *params: Any) -> Any:
        shape, scale = params
        return np.where(shape > 1, scale / np.sinc(1 / shape), np.inf)
