"""The package's edges: what it imports, and what others can plug into it."""

import os
import subprocess
import sys
import zipfile
from dataclasses import dataclass

import numpy as np
import pytest

import oddsplug as op
from support import WORKED_STREAM, Z, coin

PLUGIN = """
import oddsplug as op

class Die:
    sides = 6

def adapt(thing, *, event, given):
    if isinstance(thing, Die):
        roll = lambda size, rng: rng.integers(1, thing.sides + 1, size)
        return op.from_callable(roll, event=event, given=given)
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_importing_and_estimating_load_no_framework():
    code = (
        "import sys, oddsplug as op\n"
        "from oddsplug import *\n"
        "op.summary(op.estimate(lambda size, rng: rng.random(size) < 0.5))\n"
        "print(sorted({'pymc', 'arviz', 'matplotlib', 'xarray', 'dask'} & set(sys.modules)))"
    )
    assert python(code).stdout == "[]\n"


@pytest.mark.slow
@pytest.mark.full
def test_an_installed_package_adds_an_adapter(tmp_path):
    wheel = tmp_path / "dice-1-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("dice.py", PLUGIN)
        for name, text in {
            "METADATA": "Metadata-Version: 2.1\nName: dice\nVersion: 1\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            "entry_points.txt": "[oddsplug.adapters]\ndice = dice:adapt\nbroken = dice:missing\n",
            "RECORD": "",
        }.items():
            archive.writestr(f"dice-1.dist-info/{name}", text)
    install = [
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-index",
        "--target",
        tmp_path / "site",
        wheel,
    ]
    subprocess.run([sys.executable, *install], check=True)
    code = (
        "import dice, oddsplug as op\n"
        "print(op.estimate(dice.Die(), event=lambda x: x == 6, rng=1)['odds'].value)"
    )
    finished = python(code, PYTHONPATH=str(tmp_path / "site"))
    assert float(finished.stdout) == pytest.approx(0.2, rel=Z * 0.05)
    assert "'broken' (dice:missing) failed to load" in finished.stderr


@dataclass(frozen=True)
class Lead:
    margin: int
    name = "lead"
    quantity = "probability"

    def should_stop(self, successes, failures):
        return abs(successes - failures) >= self.margin

    def report(self, successes, failures):
        return successes / (successes + failures), np.nan


def test_a_users_strategy_runs_beside_the_others():
    assert isinstance(Lead(2), op.Strategy)
    result = op.estimate(op.from_outcomes(WORKED_STREAM), [Lead(2), op.Odds(r=3)])
    row = op.summary(result).loc[("lead", "sequential")]
    assert (row["estimate"], row["draws"], row["interval"]) == (0.25, 4, "anytime")
    assert np.isnan(row["rmse_bound"])


def test_a_users_strategy_is_calibrated_draw_by_draw():
    row = op.calibrate(Lead(5), p=0.5, rng=1).iloc[0]
    assert abs(row["draws"] - 25) < Z * row["draws_mcse"]  # the gambler's ruin


def test_a_strategy_that_is_not_elementwise():
    class Scalar(Lead):
        def should_stop(self, successes, failures):
            return successes.max() > 3

    with pytest.raises(TypeError, match="elementwise"):
        op.estimate(coin(0.5), Scalar(1))


def test_notes_that_were_set_from_a_list_can_be_appended_to():
    die = op.adapters.Simulator(op.adapters.Vectorised(coin(0.5)), notes=["fair"])
    die.notes = [*die.notes]
    die.notes.append("six sides")
    die.notes += ("red",)
    assert die.notes == ("fair", "six sides", "red")
    assert set(die.notes) <= set(op.estimate(die, rng=1).notes)
