"""Telling whether two simulators have the same code and values."""
