"""The table of interval methods. A single fit, `fit_groups`, a study and the command line all read it."""

from censreg.inference.intervals import auto, bootstrap, calibrated, exact, normal, profile
from censreg.inference.intervals.base import Chooser, Method

METHODS: dict[str, Method | Chooser] = {
    "auto": auto.AUTO,
    "log": normal.ON_LINK_SCALE,
    "wald": normal.ON_OWN_SCALE,
    "profile": profile.PROFILE,
    "calibrated": calibrated.CALIBRATED,
    "exact": exact.EXACT,
    "bootstrap": bootstrap.STUDENTISED,
    "percentile": bootstrap.PERCENTILE,
}
