"""Each way to put a question to oddsplug. In all of them y has one cell, and x is an input."""

import functools
from dataclasses import replace

import bambi
import gymnasium
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pymc as pm
import xarray as xr

import oddsplug as op
from generated.questions import FAMILIES, TRIALS


def event_of(question):
    if question.above:
        return lambda y, level=question.level: y[:, 0] > level
    return lambda y, level=question.level: y[:, 0] <= level


def given_of(question):
    if question.condition is None:
        return None
    event, condition = event_of(question), question.condition
    return lambda y: event(y, condition)


def forward_model(question):
    family, nu = question.family, question.nu

    def simulate(mu, rng, x=question.x):
        return FAMILIES[family](mu + x, nu).rvs(len(mu), random_state=rng)[:, None]

    return simulate


def function(question, **events):
    simulate, stored = forward_model(question), question.mu.ravel()

    def draw(size, rng, x=question.x):
        return simulate(rng.choice(stored, size), rng, x)

    return op.from_callable(draw, **events) if events else draw


def environment(question, **events):
    """The draws come from the state of an object of a library's class."""
    simulate, stored = forward_model(question), question.mu.ravel()
    lake = gymnasium.make("FrozenLake-v1")

    def draw(size, seed, x=question.x):
        lake.reset(seed=seed)
        return simulate(lake.np_random.choice(stored, size), lake.np_random, x)

    return op.from_callable(draw, **events) if events else draw


def scipy(question, **events):
    y = question.y(question.mu[0])
    return op.from_scipy(y, **events) if events else y


def trace(question, **events):
    return op.from_trace({"mu": question.mu}, forward_model(question), **events)


def probability(question):
    def chance(mu, x=question.x, level=question.level):
        return replace(question, x=x).tail(mu, level)

    return op.from_trace({"mu": question.mu}, probability=chance)


PYMC = {
    "normal": lambda eta, nu: (pm.Normal, {"mu": eta}),
    "t": lambda eta, nu: (pm.StudentT, {"nu": nu, "mu": eta, "sigma": 1}),
    "exgaussian": lambda eta, nu: (pm.ExGaussian, {"mu": eta, "sigma": 2, "nu": nu}),
    "exponential": lambda eta, nu: (pm.Exponential, {"scale": pm.math.exp(eta)}),
    "poisson": lambda eta, nu: (pm.Poisson, {"mu": pm.math.exp(eta + 1.5)}),
    "binomial": lambda eta, nu: (pm.Binomial, {"n": TRIALS, "logit_p": eta}),
}


def pymc(question, **events):
    with pm.Model() as model:
        eta = pm.Normal("mu") + pm.Data("x", [question.x])
        kind, parameters = PYMC[question.family](eta, question.nu)
        kind("y", **parameters, observed=[1])
    return op.from_pymc(model, xr.Dataset({"mu": (("chain", "draw"), question.mu)}), **events)


NUMPYRO = {
    "normal": lambda eta, nu: dist.Normal(eta),
    "t": lambda eta, nu: dist.StudentT(nu, eta),
    "exponential": lambda eta, nu: dist.Exponential(np.e**-eta),
    "poisson": lambda eta, nu: dist.Poisson(np.e ** (eta + 1.5)),
    "binomial": lambda eta, nu: dist.Binomial(TRIALS, logits=eta),
}


def numpyro_model(question, **events):
    family, nu = question.family, question.nu

    def model(x):
        numpyro.sample("y", NUMPYRO[family](numpyro.sample("mu", dist.Normal()) + x, nu))

    return op.from_numpyro(model, {"mu": question.mu}, args=(np.array([question.x]),), **events)


# The response, Bambi's name for the family, and what the intercept adds to mu.
BAMBI = {
    "normal": ("y", "gaussian", 0),
    "t": ("y", "t", 0),
    "exponential": ("y", "exponential", 0),
    "poisson": ("y", "poisson", 1.5),
    "binomial": ("p(y, n)", "binomial", 0),
}
FITTED_ROWS = pd.DataFrame({"y": [1, 2, 4], "n": TRIALS, "x": [0.0, 1, 2]})


@functools.cache
def _bambi_model(family, nu):
    response, name, _ = BAMBI[family]
    constants = {"normal": {"sigma": 1.0}, "t": {"sigma": 1.0, "nu": nu}}.get(family)
    formula = f"{response} ~ 1 + offset(x)"
    model = bambi.Model(formula, FITTED_ROWS, name, constants, center_predictors=False)
    model.build()
    return model


def bambi_model(question, **events):
    intercept = question.mu + BAMBI[question.family][2]
    fit = xr.Dataset({"Intercept": (("chain", "draw"), intercept)})
    row = FITTED_ROWS[:1].assign(x=question.x)
    return op.from_pymc(_bambi_model(question.family, question.nu), fit, data=row, **events)


ROUTES = {
    "function": function,
    "environment": environment,
    "scipy": scipy,
    "trace": trace,
    "probability": probability,
    "pymc": pymc,
    "numpyro": numpyro_model,
    "bambi": bambi_model,
}
FRAMEWORKS = ("pymc", "numpyro", "bambi")
ON_A_TRACE = ("trace", "probability", *FRAMEWORKS)


def can_express(route, question):
    if route == "scipy":
        return question.posterior == "point"
    if route == "probability":
        return question.condition is None
    return question.family in {"numpyro": NUMPYRO, "bambi": BAMBI}.get(route, FAMILIES)


def simulator(question, route):
    """The model with its event."""
    if route == "probability":
        return probability(question)
    return ROUTES[route](question, event=event_of(question), given=given_of(question))


def asked(question, route, form):
    """A call's first argument and keywords. `form` is "with its event", "waiting" or "built"."""
    if form == "built":

        def build(x=question.x, level=question.level):
            return simulator(replace(question, x=x, level=level), route)

        return build, {}
    if form == "with its event" or route == "probability":
        return simulator(question, route), {}
    return ROUTES[route](question), {"event": event_of(question), "given": given_of(question)}
