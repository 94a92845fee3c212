"""NumPyro models as simulators."""

from oddsplug_numpyro._adapter import from_numpyro, from_numpyro_prior

__all__ = ["from_numpyro", "from_numpyro_prior"]
