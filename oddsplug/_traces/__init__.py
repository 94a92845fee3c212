"""Stored draws from any sampler: P(event | θ) at each, its posterior, and the error they add."""
