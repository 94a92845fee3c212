"""PyMC models as simulators and as priors.

PYTEST_DONT_REWRITE: pytest would warn if this was imported before it loads our plugin.
"""

from oddsplug import posterior_odds
from oddsplug_pymc._adapter import from_pymc, from_pymc_prior
from oddsplug_pymc._fitting.prior import PyMCPrior
from oddsplug_pymc._fitting.sample_for import sample_for

__all__ = ["PyMCPrior", "from_pymc", "from_pymc_prior", "posterior_odds", "sample_for"]
