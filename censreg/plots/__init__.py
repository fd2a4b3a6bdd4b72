"""Plots of a fit. Each takes `ax=` and returns the matplotlib Axes."""
