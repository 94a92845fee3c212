"""The odds of an event in any simulator, with a guaranteed error, beside the posterior.

PYTEST_DONT_REWRITE: pytest would warn if this was imported before it loads our plugin.
"""

from typing import TYPE_CHECKING, Any

from oddsplug import adapters, theory
from oddsplug._api.assertion import assert_probability
from oddsplug._api.compare import compare
from oddsplug._api.estimate import estimate, resume
from oddsplug._api.planning.calibrate import calibrate
from oddsplug._api.planning.plan import Plan, plan
from oddsplug._api.search.solve import solve
from oddsplug._api.sweeps.sweep import sweep
from oddsplug._compat.modules import serve_moved_modules as _serve_moved_modules
from oddsplug._results.analysis.estimate import Estimate
from oddsplug._results.load import load
from oddsplug._results.posterior_odds import posterior_odds
from oddsplug._results.result import Result
from oddsplug._results.solution import Solution
from oddsplug._results.summary import summary
from oddsplug._results.sweep import Sweep
from oddsplug._simulators.callables import from_callable, from_counts
from oddsplug._simulators.probabilities import from_probabilities
from oddsplug._simulators.recorded import from_outcomes
from oddsplug._simulators.shares import from_shares
from oddsplug._stats.bayes.beta import Beta
from oddsplug._strategies.custom import Strategy
from oddsplug._strategies.guaranteed import LogOdds, LogProbability, Odds, Probability
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.rules import BayesianStopping, FixedSize, Threshold
from oddsplug._traces.reading.adapter import from_trace
from oddsplug._util.extras import import_with_extra as _import_with_extra
from oddsplug._util.extras import is_installed as _is_installed
from oddsplug._util.seeds import generator_at
from oddsplug._util.warnings import (
    AssumptionWarning,
    OddsplugWarning,
    TraceErrorWarning,
    UnfinishedWarning,
)

if TYPE_CHECKING:
    from oddsplug_arviz import to_arviz as to_arviz
    from oddsplug_matplotlib import plot_calibration as plot_calibration
    from oddsplug_matplotlib import plot_comparison as plot_comparison
    from oddsplug_matplotlib import plot_efficiency as plot_efficiency
    from oddsplug_matplotlib import plot_forest as plot_forest
    from oddsplug_matplotlib import plot_sweep as plot_sweep
    from oddsplug_numpyro import from_numpyro as from_numpyro
    from oddsplug_numpyro import from_numpyro_prior as from_numpyro_prior
    from oddsplug_pymc import PyMCPrior as PyMCPrior
    from oddsplug_pymc import from_pymc as from_pymc
    from oddsplug_pymc import from_pymc_prior as from_pymc_prior
    from oddsplug_pymc import sample_for as sample_for
    from oddsplug_scipy import from_scipy

__version__ = "0.6.0"

# The names that need an extra are left out, so that a star import works without them.
__all__ = [
    "AssumptionWarning",
    "BayesianStopping",
    "Beta",
    "Estimate",
    "FixedSize",
    "LogOdds",
    "LogProbability",
    "Odds",
    "OddsplugWarning",
    "Plan",
    "Probability",
    "Proportion",
    "Result",
    "Solution",
    "Strategy",
    "Sweep",
    "Threshold",
    "TraceErrorWarning",
    "UnfinishedWarning",
    "adapters",
    "assert_probability",
    "calibrate",
    "compare",
    "estimate",
    "from_callable",
    "from_counts",
    "from_outcomes",
    "from_probabilities",
    "from_scipy",
    "from_shares",
    "from_trace",
    "generator_at",
    "load",
    "plan",
    "posterior_odds",
    "resume",
    "solve",
    "summary",
    "sweep",
    "theory",
]

_serve_moved_modules()

# Each name's package, and the extra that installs what it needs.
_LAZY = {
    "from_scipy": ("oddsplug_scipy", None),
    "to_arviz": ("oddsplug_arviz", "arviz"),
    "from_numpyro": ("oddsplug_numpyro", "numpyro"),
    "from_numpyro_prior": ("oddsplug_numpyro", "numpyro"),
    "PyMCPrior": ("oddsplug_pymc", "pymc"),
    "from_pymc": ("oddsplug_pymc", "pymc"),
    "from_pymc_prior": ("oddsplug_pymc", "pymc"),
    "sample_for": ("oddsplug_pymc", "pymc"),
    "plot_calibration": ("oddsplug_matplotlib", "plot"),
    "plot_comparison": ("oddsplug_matplotlib", "plot"),
    "plot_efficiency": ("oddsplug_matplotlib", "plot"),
    "plot_forest": ("oddsplug_matplotlib", "plot"),
    "plot_sweep": ("oddsplug_matplotlib", "plot"),
}


def _load_integration(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'oddsplug' has no attribute {name!r}")
    return getattr(_import_with_extra(*_LAZY[name], needed_by=f"`{name}`"), name)


if not TYPE_CHECKING:  # a type checker would let any misspelt name through
    __getattr__ = _load_integration


def __dir__() -> list[str]:
    """List the names whose extra is installed, since `help` looks up every listed name."""
    usable = (name for name, (_, extra) in _LAZY.items() if _is_installed(extra))
    return sorted({*__all__, *usable, "__version__"})
