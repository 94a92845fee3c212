"""A released checkpoint goes on, though its function holds an object whose class has changed."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import oddsplug as op
from oddsplug._compat import identities
from oddsplug._simulators.fingerprint.identity import Likeness
from released_holders import HELD, SETTINGS, TRACE, pymc_model, search, seeded, unseeded

FILES = Path(__file__).parents[1] / "fixtures" / "files-541b3a4"


def checkpoint(name, holder, folder):
    return shutil.copy(FILES / f"holds-{name}-{holder.__name__}.json", folder)


@pytest.mark.parametrize("name", HELD)
def test_a_whole_replay_confirms_it(name, tmp_path):
    coin = seeded(HELD[name]())
    result = op.estimate(coin, SETTINGS, checkpoint=checkpoint(name, seeded, tmp_path))
    assert result["odds"] == op.estimate(coin, SETTINGS, rng=1)["odds"]
    assert any("could not be compared" in note for note in result.notes)


@pytest.mark.parametrize("name", HELD)
def test_without_a_replay_it_goes_on_with_a_warning(name, tmp_path):
    path = checkpoint(name, unseeded, tmp_path)
    with pytest.warns(op.OddsplugWarning, match="differ, or may differ"):
        assert op.estimate(unseeded(HELD[name]()), SETTINGS, checkpoint=path).complete


def test_other_outcomes_are_still_refused(tmp_path):
    changed = seeded(HELD["pymc-model"](), p=0.3)
    with pytest.raises(ValueError, match="gives other outcomes"):
        op.estimate(changed, SETTINGS, checkpoint=checkpoint("pymc-model", seeded, tmp_path))


@pytest.mark.parametrize("began_under_the_release", [True, False])
def test_a_change_since_this_release_wrote_it_is_refused(began_under_the_release, tmp_path):
    path = tmp_path / "run.json"
    if began_under_the_release:
        path = checkpoint("pymc-model", unseeded, tmp_path)
    held = HELD["pymc-model"]()
    with warnings.catch_warnings(action="ignore", category=op.OddsplugWarning):
        op.estimate(unseeded(held), SETTINGS, max_draws=900, checkpoint=path)
    with pytest.raises(ValueError, match="code or values do not match"):
        op.estimate(unseeded(held, p=0.3), SETTINGS, checkpoint=path)
    assert op.estimate(unseeded(held), SETTINGS, checkpoint=path).complete


def test_an_adapters_own_simulator_is_still_compared():
    above_1 = op.from_pymc(pymc_model(), TRACE, event=lambda y: y > 1)
    above_2 = op.from_pymc(pymc_model(), TRACE, event=lambda y: y > 2)
    likeness = identities.likeness(above_1.identity(), above_2.identity(), above_2)
    assert likeness is Likeness.DIFFERENT


@pytest.mark.filterwarnings("ignore:.*differ, or may differ")  # some points have few events
def test_a_search_goes_on_with_its_input_unset(tmp_path):
    with pytest.warns(op.OddsplugWarning, match="`c` goes to `event`"):
        solution = search(checkpoint=shutil.copy(FILES / "holds-search.json", tmp_path))
    at_low, at_high = (
        np.mean(stats.norm.sf(c, TRACE["mu"])) for c in (solution.low, solution.high)
    )
    assert at_high < 0.2 < at_low
