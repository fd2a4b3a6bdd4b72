"""Plots of a fit, and of predictions. Each takes `ax=` and returns the matplotlib Axes."""

from censreg.plots.fits import hazard, probability, profile, survival, timeline
from censreg.plots.posteriors import prediction_intervals

__all__ = ["hazard", "prediction_intervals", "probability", "profile", "survival", "timeline"]
