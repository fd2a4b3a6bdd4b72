"""Recompute the tables of the four papers. Each paper's module computes; none of them reads a printed value."""
