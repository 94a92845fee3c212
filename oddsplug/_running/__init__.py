"""Runs: their arguments, progress and checkpoints, around the sampling loop."""
