"""The paper's efficiency figures."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from oddsplug import calibrate, theory
from oddsplug.adapters import Seed
from oddsplug_matplotlib import _drawing, _labels, _legend
from oddsplug_matplotlib._strategy_names import short_names

_SIMULATED_POINTS = 9


def plot_efficiency(
    strategies: Any | Iterable[Any],
    *,
    p: ArrayLike | None = None,
    replications: float = 100_000,
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot efficiency against p: the lower bound of Mendo [1]_, the exact value and a simulation.

    Parameters
    ----------
    strategies : guaranteed strategy, or a list of them
        The paper's figures are `[Odds(r=r) for r in ...]` and the same for `LogOdds`.
    p : array, optional
        The default runs from 0.001 to 0.999.
    replications : int, default 100_000
        The runs behind each simulated point, whose bar is two standard errors. 0 leaves them out.
    rng : int or numpy.random.Generator, optional
        The seed: anything that `numpy.random.default_rng` takes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    See Also
    --------
    theory.efficiency : The exact value.

    References
    ----------
    .. [1] L. Mendo, "Estimating odds and log odds with guaranteed accuracy",
       https://arxiv.org/abs/2404.17705.

    Examples
    --------
    >>> import oddsplug as op
    >>> ax = op.plot_efficiency([op.Odds(r=5), op.Odds(r=20)], replications=1000, rng=1)
    """
    chosen = list(strategies) if isinstance(strategies, Iterable) else [strategies]
    grid = np.unique(np.linspace(0.001, 0.999, 201) if p is None else p)
    if not chosen:
        raise ValueError("`strategies` is empty. Give at least one, such as Odds(rmse=0.05).")
    exact = [theory.efficiency(strategy, grid) for strategy in chosen]
    points = grid[np.unique(np.linspace(0, len(grid) - 1, _SIMULATED_POINTS).astype(int))]
    table = (
        calibrate(chosen, p=points, replications=replications, rng=rng) if replications else None
    )

    ax = _drawing.axes_or_new(ax, 4.8)
    entries: dict[str, Artist] = {}
    names = short_names(list(dict.fromkeys(map(repr, chosen))))
    for number, (strategy, efficiency) in enumerate(
        zip(chosen, exact, strict=True), _drawing.colours_taken(ax)
    ):
        colour = _drawing.COLOURS[number % len(_drawing.COLOURS)]
        (line,) = ax.plot(grid, efficiency, color=colour)
        ax.plot(grid, theory.efficiency_bound(strategy, grid), "--", color=colour)
        entries[names[repr(strategy)]] = line
        if table is not None:
            curve = table.xs(repr(strategy))
            errors = 2 * curve["efficiency_mcse"]
            ax.errorbar(points, curve["efficiency"], errors, fmt="o", ms=4, color=colour)
    keys: dict[str, Any] = {"exact": ("-", ""), "lower bound": ("--", "")}
    if table is not None:
        keys[f"simulated, ±2 SE {_labels.MONTE_CARLO}"] = ("", "o")
    for label, (style, marker) in keys.items():
        entries[label] = Line2D([], [], color=_drawing.ink(), linestyle=style, marker=marker, ms=4)
    if grid[0] < 1e-3:
        _drawing.set_probability_axis(ax)
    ax.set(xlabel="p", ylabel="efficiency")
    _legend.add(ax, entries)
    return ax
