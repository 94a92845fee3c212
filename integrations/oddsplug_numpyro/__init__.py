"""NumPyro models as simulators.

PYTEST_DONT_REWRITE: pytest would warn if this was imported before it loads our plugin.
"""

from oddsplug_numpyro._adapter import from_numpyro, from_numpyro_prior

__all__ = ["from_numpyro", "from_numpyro_prior"]
