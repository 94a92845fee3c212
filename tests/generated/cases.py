"""The table of checks, and how a seed becomes a question for one of them.

To cover a new feature, add a route to routes.py, or a check and its row here.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import oddsplug as op
from generated import answers, equivalents, groups, shares
from generated.questions import DISCRETE_FAMILIES, Question, pick
from generated.routes import ON_A_TRACE, ROUTES, can_express


def has_a_posterior(question):
    return question.posterior != "point"


def is_continuous(question):
    return question.family not in DISCRETE_FAMILIES


def has_two_events(question):
    """Whether its event is rarer than the one at the median, as a contrast needs."""
    common = question.with_tail(0.5)
    return has_a_posterior(question) and 0 < question.probability() < common.probability() < 1


def is_uncertain(question):
    return 0.005 < question.probability() < 0.995


class Check(NamedTuple):
    function: Callable
    routes: tuple[str, ...]
    suits: Callable = is_uncertain
    kind: type = Question


def all_but(*routes):
    return tuple(route for route in ROUTES if route not in routes)


def on_groups(function):
    return Check(function, ("bambi",), lambda question: True, groups.GroupQuestion)


def on_shares(function, routes=shares.ROUTES):
    return Check(function, routes, lambda question: True, shares.ShareQuestion)


CHECKS = [
    Check(answers.estimate, all_but()),
    Check(answers.record, ("function",)),
    Check(answers.posterior, ON_A_TRACE, has_a_posterior),
    Check(answers.far_tail, ("probability", "pymc", "bambi")),
    Check(answers.contrast, ON_A_TRACE, has_two_events),
    Check(answers.comparison, all_but()),
    Check(answers.curve, all_but()),
    Check(answers.level, all_but("environment"), is_continuous),
    Check(equivalents.alone_and_in_a_dict, all_but("probability")),
    Check(equivalents.alone_and_in_a_sweep, all_but("scipy")),
    Check(equivalents.thinned_and_reordered, ON_A_TRACE, has_a_posterior),
    Check(equivalents.live_and_loaded, all_but()),
    Check(equivalents.serial_and_on_threads, all_but()),
    Check(equivalents.unbroken_and_interrupted, ("function", "trace")),
    on_groups(groups.a_row_alone_and_among_others),
    on_groups(groups.fitted_rows_with_data_and_without),
    on_groups(groups.groups_in_another_order),
    on_shares(shares.mean_of_shares),
    on_shares(shares.difference_of_shares),
    on_shares(shares.paired_points, shares.ROUTES[:2]),
    on_shares(shares.root_of_shares, shares.ROUTES[:2]),
    on_shares(shares.shares_however_run),
]


class Case(NamedTuple):
    check: Check
    question: object
    route: str

    def run(self):
        """The claims that may fail by chance. Any warning is a fault, but for a short trace's."""
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", op.TraceErrorWarning)
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="bambi|formulae")
            return list(self.check.function(self.question, self.route))

    def program(self):
        function, kind = self.check.function, self.check.kind
        return (
            f"from {function.__module__} import {function.__name__}\n"
            f"from {kind.__module__} import {kind.__name__}\n\n"
            f"question = {self.question!r}\n"
            f"print(list({function.__name__}(question, {self.route!r})))\n"
        )


def cases_for(seed, checks=CHECKS):
    """One question, for one of these checks, by every route that can express it."""
    rng = np.random.default_rng(seed)
    check = pick(rng, checks)
    question = check.kind.at_random(rng)
    while not check.suits(question):
        question = check.kind.at_random(rng)
    routes = check.routes
    if check.kind is Question:
        routes = [route for route in routes if can_express(route, question)]
    return [Case(check, question, route) for route in routes]
