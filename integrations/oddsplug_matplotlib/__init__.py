"""Plots. Each takes `ax=` and returns the axes.

PYTEST_DONT_REWRITE: pytest would warn if this was imported before it loads our plugin.
"""

from oddsplug_matplotlib._calibration import plot_calibration
from oddsplug_matplotlib._comparison import plot_comparison
from oddsplug_matplotlib._efficiency import plot_efficiency
from oddsplug_matplotlib._forest import plot_forest
from oddsplug_matplotlib._sweep import plot_sweep

__all__ = ["plot_calibration", "plot_comparison", "plot_efficiency", "plot_forest", "plot_sweep"]
