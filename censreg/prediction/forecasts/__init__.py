"""The number of failures to come among units that are still running."""
