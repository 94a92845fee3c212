"""SciPy distributions as simulators."""

from oddsplug_scipy._adapter import from_scipy

__all__ = ["from_scipy"]
