"""Any sequence of calls on one checkpoint gives the answer of a fresh run, or a refusal."""

import functools
import shutil
import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import oddsplug as op

VALUES = st.lists(st.sampled_from([0.0, 0.25, 0.5, 1.0]), min_size=1, max_size=3, unique=True)


def normal(mu, sd, size, rng):
    return rng.normal(mu, sd, size) > 1.3


class OneCheckpoint(RuleBasedStateMachine):
    @initialize(kind=st.sampled_from(["estimate", "sweep", "solve"]), values=VALUES)
    def begin(self, kind, values):
        self.kind, self.values, self.sd, self.fineness = kind, values, 1.0, 1
        self.path, self.stored_sd, self.draws = Path(tempfile.mkdtemp()) / "run.json", None, 0

    def teardown(self):
        if hasattr(self, "path"):
            shutil.rmtree(self.path.parent)

    def call(self, **options):
        model, options = functools.partial(normal, sd=self.sd), options | {"progressbar": False}
        strategy = op.Proportion(rtol=0.4 / self.fineness)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", op.UnfinishedWarning)
            if self.kind == "estimate":
                return op.estimate(functools.partial(model, mu=0), strategy, rng=1, **options)
            if self.kind == "sweep":
                return op.sweep(model, {"mu": self.values}, strategy, rng=1, **options)
            question = {"probability": 0.5, "tolerance": 0.4 / self.fineness, "confidence": 0.9999}
            return op.solve(model, {"mu": (-3.0, 4.0)}, **question, rng=1, **options)

    def on_the_checkpoint(self, **options):
        """None if it was rightly refused."""
        if self.stored_sd in (None, self.sd):
            self.stored_sd = self.sd
            return self.call(checkpoint=self.path, **options)
        before = self.path.read_bytes()
        with pytest.raises(ValueError, match="does not match"):
            self.call(checkpoint=self.path, **options)
        assert self.path.read_bytes() == before
        return None

    @rule()
    def run_and_repeat(self):
        if (found := self.on_the_checkpoint()) is None:
            return
        again = self.on_the_checkpoint()
        assert found.complete
        if self.kind == "solve":  # a search that was tightened takes other steps than a fresh one
            assert found.low < 1.3 < found.high
            assert (again.low, again.high, again.sweep) == (found.low, found.high, found.sweep)
        else:
            assert found == again == self.call()

    @rule(budget=st.integers(1000, 2500))
    def stop(self, budget):
        self.on_the_checkpoint(max_draws=budget)

    @precondition(lambda self: self.fineness < 4)
    @rule()
    def tighten(self):
        self.fineness += 1

    @rule()
    def edit_the_model(self):
        self.sd = 4 - self.sd

    @rule(values=VALUES)
    def edit_the_grid(self, values):
        self.values = values

    @invariant()
    def no_draw_is_lost(self):
        if self.path.exists():
            draws = op.load(self.path).draws_simulated
            assert draws >= self.draws
            self.draws = draws


pytestmark = pytest.mark.full
TestOneCheckpoint = OneCheckpoint.TestCase
TestOneCheckpoint.settings = settings(
    derandomize=True, deadline=None, database=None, max_examples=25, stateful_step_count=12
)
