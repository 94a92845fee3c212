"""Stored draws from any sampler: simulating from them, and the error that they add."""
