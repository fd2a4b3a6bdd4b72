"""Checks of a fit: nonparametric estimates, residuals, goodness of fit, and the ranking of families."""
