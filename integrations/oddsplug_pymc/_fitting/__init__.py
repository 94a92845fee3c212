"""Sampling with PyMC, for an event or for a prior on p."""
