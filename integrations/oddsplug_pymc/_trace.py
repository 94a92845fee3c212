"""A simulator's view of its stored draws, one by one."""

from __future__ import annotations

from dataclasses import dataclass

import arviz
import numpy as np
import xarray as xr

from oddsplug._simulators.events import Classifier
from oddsplug._typing import Array
from oddsplug_pymc._forward import Forward


@dataclass(frozen=True)
class StoredDraws:
    forward: Forward
    classifier: Classifier
    chains: Array
    draws: Array
    marks: frozenset[str]
    events: int
    rows_at_once: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.chains), len(self.draws)

    @property
    def decides_event(self) -> bool:
        return not self.forward.graph.generators

    def count(self, stored: Array, repeats: int, rng: np.random.Generator) -> tuple[Array, Array]:
        successes = np.zeros((len(stored), self.events), dtype=np.int64)
        trials = np.zeros((len(stored), 1), dtype=np.int64)
        total = len(stored) * repeats
        for start in range(0, total, self.rows_at_once):
            owners = np.arange(start, min(start + self.rows_at_once, total)) // repeats
            outcomes, kept, _ = self.classifier(self.forward.at(stored[owners], rng), len(owners))
            owners = owners if kept is None else owners[kept]
            if len(owners):
                firsts = np.flatnonzero(np.diff(owners, prepend=-1))
                successes[owners[firsts]] += np.add.reduceat(outcomes, firsts, dtype=np.int64)
                trials[owners[firsts], 0] += np.diff(firsts, append=len(owners))
        return successes, trials - successes

    def mcse(self, series: Array) -> Array:
        errors = np.zeros(series.shape[2])
        varying = np.ptp(series, axis=(0, 1)) > 0
        if series.shape[1] < 4:  # too short for ArviZ
            return np.where(varying, np.nan, errors)
        if varying.any():
            scale = series[..., varying].std(axis=(0, 1))  # ArviZ takes tiny values for constants
            draws = xr.Dataset({"x": (("chain", "draw", "event"), series[..., varying] / scale)})
            errors[varying] = scale * arviz.mcse(draws, method="mean")["x"].to_numpy()
        return errors
