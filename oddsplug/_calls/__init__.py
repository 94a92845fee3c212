"""The calls that make one run."""
