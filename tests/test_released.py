"""What was released keeps working: its signatures, and the runs that it saved."""

import copy
import dataclasses
import importlib
import inspect
import json
import operator
import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oddsplug as op
from oddsplug._simulators.fingerprint.identity import identity_of
from released_runs import (
    CHECKPOINTED,
    ON_TRACES,
    VERSION_1,
    VERSION_2,
    VERSION_3,
    VERSION_4,
    VERSION_5,
    VERSION_7,
    figures,
    fixed_comparison,
    solved,
    solved_relatively,
    swept,
)

FIXTURES = Path(__file__).parent / "fixtures"
SAVED = {
    "version1": VERSION_1,
    "version2": VERSION_2,
    "version3": VERSION_3,
    "version4": VERSION_4,
    "version5": VERSION_5,
    "version6": VERSION_5,
}
ANOTHER_PYTHON = pytest.mark.filterwarnings("ignore:.*code or values differ")  # in its bytecode
SIGNATURES = {
    f"{path.stem}: {name}": signature
    for path in sorted(FIXTURES.glob("signatures-*.json"))
    for name, signature in json.loads(path.read_bytes()).items()
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_call_still_binds(name):
    member = operator.attrgetter(name.partition(" ")[2])(op)
    if SIGNATURES[name] is None:
        return
    released = inspect.signature(eval(f"lambda {SIGNATURES[name][1:-1]}: 0")).parameters
    now = inspect.signature(member).parameters
    for place, old in enumerate(released.values()):
        assert now[old.name].kind == old.kind
        if old.default is not old.empty:  # one that was required may become optional
            assert now[old.name].default == old.default
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert list(now)[place] == old.name
    assert all(now[new].default is not inspect.Parameter.empty for new in now.keys() - released)


@pytest.mark.parametrize(
    ("package", "names"),
    [
        ("oddsplug_arviz", "to_arviz"),
        ("oddsplug_matplotlib", "plot_calibration plot_comparison plot_efficiency plot_forest"),
        ("oddsplug_matplotlib", "plot_sweep"),
        ("oddsplug_numpyro", "from_numpyro from_numpyro_prior"),
        ("oddsplug_pymc", "PyMCPrior from_pymc from_pymc_prior posterior_odds sample_for"),
        ("oddsplug_scipy", "from_scipy"),
    ],
)
def test_the_packages_keep_their_names(package, names):
    for name in names.split():
        assert getattr(importlib.import_module(package), name) is getattr(op, name)


@pytest.mark.filterwarnings("ignore:Scan return signature")  # PyMC's, as it builds a hurdle
@pytest.mark.parametrize(("folder", "name"), [(f, name) for f in SAVED for name in SAVED[f]])
def test_a_released_run_opens_and_resumes(folder, name):
    stopped, finished = (
        op.load(FIXTURES / folder / f"{name}{end}.json") for end in ("", "-finished")
    )
    assert not stopped.complete
    assert op.resume(stopped, SAVED[folder][name]()) == finished


SEEDED_COUNTS = json.loads((FIXTURES / "checkpoints-66358f2/counts.json").read_bytes())


@pytest.mark.filterwarnings("ignore:Scan return signature")
@pytest.mark.parametrize("name", CHECKPOINTED)
def test_a_seed_gives_the_released_counts(name):
    found = CHECKPOINTED[name](cores=1).to_dict()
    assert {key: found[key] for key in SEEDED_COUNTS[name]} == SEEDED_COUNTS[name]


@pytest.mark.filterwarnings("ignore:Scan return signature")
@pytest.mark.parametrize(
    "name",
    # The weights come from np.exp, whose last bit depends on the processor.
    [pytest.param(name, marks=[ANOTHER_PYTHON] * (name == "weights")) for name in CHECKPOINTED],
)
def test_a_released_checkpoint_knows_its_simulator(name, tmp_path):
    folder = FIXTURES / "checkpoints-66358f2" / "{}.{}".format(*sys.version_info)
    if not folder.is_dir():
        pytest.skip("There is no checkpoint from this version of Python.")
    checkpoint = shutil.copy(folder / f"{name}.json", tmp_path)
    found = CHECKPOINTED[name](checkpoint=checkpoint, cores=1).to_dict()
    assert {key: found[key] for key in SEEDED_COUNTS[name]} == SEEDED_COUNTS[name]


@ANOTHER_PYTHON
def test_a_released_sweep_opens_and_goes_on(tmp_path):
    path = shutil.copy(FIXTURES / "version3/sweep.json", tmp_path)
    assert not op.load(path).complete
    finished = op.load(FIXTURES / "version3/sweep-finished.json")
    assert op.summary(swept(checkpoint=path)).equals(op.summary(finished))


@ANOTHER_PYTHON
def test_a_released_comparison_of_a_fixed_size_goes_on(tmp_path):
    path = shutil.copy(FIXTURES / "version4/fixed-comparison.json", tmp_path)
    assert op.load(path) == fixed_comparison(40)
    assert fixed_comparison(100, checkpoint=path) == fixed_comparison(100)


@ANOTHER_PYTHON
@pytest.mark.parametrize(("version", "call", "level"), [(3, solved, 0), (4, solved_relatively, 1)])
def test_a_released_search_goes_on(version, call, level, tmp_path):
    path = shutil.copy(FIXTURES / f"version{version}/search.json", tmp_path)
    found = call(checkpoint=path)
    assert found.complete
    assert found.low < level + stats.norm.ppf(0.3) < found.high
    assert any("checkpoint" in note for note in found.notes)


@ANOTHER_PYTHON
@pytest.mark.filterwarnings("ignore:Scan return signature", "ignore::oddsplug.TraceErrorWarning")
@pytest.mark.parametrize("name", ON_TRACES)
def test_a_released_call_on_a_trace_goes_on_to_its_figures(name, tmp_path):
    folder = FIXTURES / "files-541b3a4"
    path = shutil.copy(folder / f"{name}.json", tmp_path)
    assert len(op.summary(op.load(path)))
    released = json.loads((folder / "figures.json").read_bytes())[name]
    # An exact search may come to place its root more finely.
    tolerance = 1e-3 if name == "exact-search" else 0
    np.testing.assert_allclose(figures(ON_TRACES[name](checkpoint=path)), released, tolerance)


@ANOTHER_PYTHON
@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
@pytest.mark.parametrize("name", VERSION_7)
def test_a_call_of_version_7_opens_and_goes_on_to_its_figures(name, tmp_path):
    path = shutil.copy(FIXTURES / f"version7/{name}.json", tmp_path)
    assert len(op.summary(op.load(path)))
    released, resumed = (
        op.load(FIXTURES / f"version7/{name}-finished.json"),
        VERSION_7[name](checkpoint=path),
    )
    assert type(released) is type(resumed)
    pd.testing.assert_frame_equal(op.summary(released), op.summary(resumed), rtol=1e-3)


def test_the_version_is_that_of_the_package():
    project = tomllib.loads((FIXTURES.parents[1] / "pyproject.toml").read_text("utf-8"))
    assert op.__version__ == project["project"]["version"]
    assert f"\nversion: {op.__version__}\n" in (FIXTURES.parents[1] / "CITATION.cff").read_text(
        "utf-8"
    )


def test_a_result_that_a_simulator_holds_keeps_its_fingerprint():
    """If this fails, see _compat/added_fields.py. The digest is from 541b3a4."""
    digest = "3:8a9231d1e0c0d3069390bdc508bc6e66:c34a92babf11ff21367f246520e2e814"
    assert identity_of(op.load(FIXTURES / "version6/many-events-finished.json")) == digest


def test_a_class_that_has_moved_keeps_its_fingerprint():
    """The digests are from 541b3a4."""
    assert identity_of(op.Beta(1, 2)).startswith("3:a52fb4bf8459b3573a927e4cef83b665:")
    assert identity_of(op.OddsplugWarning).startswith("3:6a9bc11218ac009b87b47eeea07486b6:")


def test_a_waiting_model_has_the_fingerprint_that_it_had_without_inputs():
    trace = {"mu": np.random.default_rng(1).normal(size=(2, 200))}
    model = op.from_trace(trace, lambda mu, rng: rng.normal(mu))
    as_released = copy.copy(model)
    assert vars(as_released).pop("inputs") is not None
    assert identity_of(model) == identity_of(as_released)


def test_the_advice_that_a_waiting_model_holds_leaves_its_fingerprint_as_it_was():
    """The digest is from 541b3a4. It leaves out the function, whose bytecode varies by Python."""
    trace = {"mu": np.random.default_rng(1).normal(size=(2, 200))}
    model = op.from_trace(trace, lambda mu, rng: np.full(len(mu), 2.5))
    digest = identity_of(dataclasses.replace(model, build=len))
    assert digest.startswith("3:4025b5cb80d3dae15b0a100ecfde3701:")


def test_a_model_that_waits_for_an_input_has_its_function_in_its_fingerprint():
    trace = {"mu": np.random.default_rng(1).normal(size=(2, 200))}
    added = op.from_trace(trace, lambda mu, dose, rng: rng.normal(mu + dose))
    scaled = op.from_trace(trace, lambda mu, dose, rng: rng.normal(mu * dose))
    assert identity_of(added) != identity_of(scaled)


def test_a_held_result_has_one_fingerprint_whichever_release_last_checked_it():
    def checked_under(identity_version):
        run = op.load(FIXTURES / "version6/many-events-finished.json")._run
        return run.streams[0].info._replace(identity_version=identity_version)

    assert identity_of(checked_under(7)) == identity_of(checked_under(6))
