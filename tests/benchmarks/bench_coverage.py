"""How often the total interval holds the model's answer, over fresh traces of 4 × 1,000 draws."""

import functools
from typing import NamedTuple

import dynesty
import numpy as np
import pymc as pm
from scipy import integrate, signal, stats

import oddsplug as op
from measuring import Row, replicating, share_row

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


class Setting(NamedTuple):
    """θ is an AR(1) chain with this marginal. The event is θ + noise > level, for normal noise."""

    marginal: object
    correlation: float
    p: float
    noise: bool = True
    exact: bool = False

    def __str__(self):
        kind = "t(3)" if self.marginal.dist.name == "t" else f"N(0, {self.marginal.std():g}²)"
        route = "exact" if self.exact else "simulated"
        event = f"prediction, {route}" if self.noise else "parameter"
        return f"θ ~ {kind}, lag-1 {self.correlation:g}, p = {self.p:g}, {event}"

    def level(self):
        if not self.noise:
            return self.marginal.isf(self.p)
        if self.marginal.dist.name == "norm":
            return stats.norm.isf(self.p, 0, np.hypot(1, self.marginal.std()))
        levels, noise = np.linspace(1, 60, 6000), np.linspace(-9, 9, 721)
        tails = integrate.trapezoid(
            self.marginal.sf(levels[:, None] - noise) * stats.norm.pdf(noise), noise
        )
        return np.interp(-np.log(self.p), -np.log(tails), levels)

    def trace(self, rng):
        steps = rng.normal(size=(4, 1000))
        steps[:, 1:] *= np.sqrt(1 - self.correlation**2)
        scores = signal.lfilter([1], [1, -self.correlation], steps)
        return self.marginal.isf(stats.norm.sf(scores))

    def simulator(self, level, theta):
        trace = {"theta": theta}
        if not self.noise:
            return op.from_trace(trace, event=lambda theta: theta > level)
        if self.exact:
            return op.from_trace(trace, probability=lambda theta: stats.norm.sf(level, theta))
        return op.from_trace(trace, lambda theta, rng: rng.normal(theta) > level)


def normal(sd):
    return stats.norm(0, sd)


SETTINGS = [
    Setting(normal(1), 0.0, 0.05),
    Setting(normal(1), 0.9, 0.05),
    Setting(normal(1), 0.9, 0.05, exact=True),
    Setting(normal(0.33), 0.5, 1e-3),
    Setting(normal(1), 0.5, 1e-3),
    Setting(normal(1), 0.5, 1e-3, exact=True),
    Setting(normal(1), 0.9, 1e-3),
    Setting(normal(2), 0.5, 1e-5, exact=True),
    Setting(normal(0.33), 0.5, 1e-6, exact=True),
    Setting(normal(1), 0.9, 0.05, noise=False),
    Setting(normal(1), 0.5, 5e-3, noise=False),
    Setting(normal(1), 0.5, 3e-4, noise=False),
    Setting(normal(1), 0.5, 1e-6, noise=False),
    Setting(stats.t(3), 0.5, 0.02),
    Setting(stats.t(3), 0.5, 1e-3, exact=True),
]


def judged(simulator, p, seed):
    """Whether each interval holds p, and the total's width over 3.92 total standard errors."""
    # The rarest events get a rougher run, or an unfinished one, to keep this within minutes.
    strategy = op.Probability(rmse=0.05 if p > 1e-4 else 0.5)
    options = {"max_draws": 10**7, "cores": 1, "progressbar": False}
    result = op.estimate(simulator, strategy, rng=seed, **options)
    row = op.summary(result, priors=()).iloc[0]
    error = np.hypot(row["sd"], row["mcse_trace"] * row["estimate"])
    resolved = not any("posterior draws produce" in note for note in result.notes)
    width = (row["total95_ub"] - row["total95_lb"]) / (3.92 * error) if resolved else np.nan
    held = [row[f"{kind}95_lb"] <= p <= row[f"{kind}95_ub"] for kind in ("total", "ci")]
    return *held, width, row["mcse_trace"]


def report(name, outcomes):
    total, own, widths, errors = np.array(outcomes, dtype=float).T
    yield share_row(f"{name}: total covers", total, at_least=93)
    yield Row(f"{name}: the stored draws' interval covers (%)", 100 * own.mean())
    # Well resolved: nearly every trace resolves the event, with an error of at most a tenth.
    if np.isfinite(widths).mean() > 0.9:
        most = 1.25 if np.nanmedian(errors) <= 0.1 else np.inf
        yield Row(f"{name}: width over ±1.96 errors", np.nanmedian(widths), at_most=most)


def on_a_fresh_trace(setting, level, seed):
    theta = setting.trace(np.random.default_rng(seed))
    return judged(setting.simulator(level, theta), setting.p, seed)


@functools.cache
def eight_schools():
    with pm.Model() as model:
        theta = pm.Normal("mu", 0, 5) + pm.HalfCauchy("tau", 5) * pm.Normal("z", shape=8)
        y = pm.Normal("y", theta, ERRORS, observed=EFFECTS)
    return model, y[0] > 50, 3.829e-3  # by quadrature over tau


def on_a_fresh_fit(seed):
    model, event, p = eight_schools()
    options = {"random_seed": seed, "compute_convergence_checks": False, "progressbar": False}
    idata = pm.sample(model=model, chains=4, cores=1, tune=500, **options)
    return judged(op.from_pymc(model, idata, event=event), p, seed)


def above_one(t, weights=None):
    return op.from_trace({"t": t}, event=lambda t: t > 1, weights=weights)


def importance_sampled(rng):
    t = rng.normal(0, 8, 1000)
    return t, stats.norm.pdf(t) / stats.norm.pdf(t, 0, 8)


def nested(rng):
    """In three dimensions, of which the event reads the first."""
    sampler = dynesty.NestedSampler(
        lambda x: -x @ x / 2, lambda u: 12 * u - 6, 3, nlive=100, bound="single", rstate=rng
    )
    sampler.run_nested(print_progress=False)
    return sampler.results.samples[:, 0], sampler.results.importance_weights()


def resampled_at_random(t, weights, rng):
    return rng.choice(t, (4, 1000), p=weights / weights.sum())


def resampled_by_dynesty(t, weights, rng):
    return dynesty.utils.resample_equal(t, weights, rng)[None]


WEIGHTED = {
    "N(0, 8²) weighted to N(0, 1)": (importance_sampled, resampled_at_random),
    "dynesty": (nested, resampled_by_dynesty),
}


def on_fresh_weighted_draws(sample, resample, seed):
    rng, p = np.random.default_rng(seed), stats.norm.sf(1)
    t, weights = sample(rng)
    simulators = above_one(t[None], weights), above_one(resample(t, weights, rng))
    return [judged(simulator, p, seed) for simulator in simulators]


def rows():
    with replicating() as replicate:
        for setting in SETTINGS:
            yield from report(setting, replicate(on_a_fresh_trace, setting, setting.level()))
        for name, samplers in WEIGHTED.items():
            runs = np.array(replicate(on_fresh_weighted_draws, *samplers))
            yield from report(f"{name}, with weights", runs[:, 0])
            yield from report(f"{name}, resampled", runs[:, 1])
        yield from report("Eight schools by NUTS, y[0] > 50", replicate(on_a_fresh_fit))
