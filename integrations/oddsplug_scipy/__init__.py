"""SciPy distributions as simulators.

PYTEST_DONT_REWRITE: pytest would warn if this was imported before it loads our plugin.
"""

from oddsplug_scipy._adapter import from_scipy

__all__ = ["from_scipy"]
