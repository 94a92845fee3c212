"""Simulating on other threads and processes, with the answer of a serial run."""
