"""Lifetime families on plain arrays. They know nothing of schemes."""
