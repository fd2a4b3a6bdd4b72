"""Skovgaard's modified signed root r*, which is standard normal to high order, with its covariances from the plan."""
