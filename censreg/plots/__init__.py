"""Plots of a fit. Each takes `ax=` and returns the matplotlib Axes."""

from censreg.plots.fits import hazard, probability, profile, survival, timeline

__all__ = ["hazard", "probability", "profile", "survival", "timeline"]
