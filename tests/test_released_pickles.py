"""What a release pickled opens and reads as it did, or the error says how to carry it over."""

import copy
import dataclasses
import inspect
import io
import json
import os
import pickle
import pickletools
import pkgutil
import pydoc
import subprocess
import sys
import typing
import zipfile
from pathlib import Path

import pytest

import oddsplug as op
from released_pickles import ANSWERS, OBJECTS, normal, reading_of

pytestmark = pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
FIXTURES = Path(__file__).parent / "fixtures"
PUBLIC_CLASSES = [
    (module, name)
    for module in (op, op.adapters)
    for name in module.__all__
    if isinstance(getattr(module, name), type) and name != "Array"
] + [(op, "PyMCPrior")]
# Never change a row: see _compat/names.py. All but `Inputs` are as 541b3a4 has them.
PICKLED_UNDER = {
    "oddsplug._analysis.estimate": ["Estimate"],
    "oddsplug._bayes.beta": ["Beta"],
    "oddsplug._bayes.discrete": ["SampledPrior"],
    "oddsplug._labels": ["Axis"],
    "oddsplug._results.result": ["Result"],
    "oddsplug._results.solution": ["Solution"],
    "oddsplug._results.sweep": ["Sweep"],
    "oddsplug._simulators.simulator": ["Simulator"],
    "oddsplug._simulators.sources": ["Stepwise", "Vectorised"],
    "oddsplug._simulators.waiting": ["Inputs"],
    "oddsplug._strategies.custom": ["Strategy"],
    "oddsplug._strategies.guaranteed": ["LogOdds", "LogProbability", "Odds", "Probability"],
    "oddsplug._strategies.proportion": ["Proportion"],
    "oddsplug._strategies.rules": ["BayesianStopping", "FixedSize", "Threshold"],
    "oddsplug._study.plan": ["Plan"],
    "oddsplug._traces.reading.simulator": ["TraceSimulator"],
    "oddsplug._traces.reading.trace": ["Trace"],
    "oddsplug._warnings": [
        "AssumptionWarning",
        "OddsplugWarning",
        "TraceErrorWarning",
        "UnfinishedWarning",
    ],
    "oddsplug_pymc._fitting.prior": ["PyMCPrior"],
}


def stored(release):
    with zipfile.ZipFile(FIXTURES / f"pickles-{release}.zip") as file:
        readings = json.loads(file.read("readings.json"))
        return {name: (file.read(name), reading) for name, reading in readings.items()}


WHOLE = {release: stored(release) for release in ("541b3a4", "541b3a4-protocol-0", "0.6.0")}
OLDER = stored("ff6d6f7")
ON_A_TRACE = [
    name for name in OLDER if name in ANSWERS and name.startswith(("exact", "sim", "wei"))
]
TOO_OLD = [*ON_A_TRACE, "estimate", "estimate on a trace"]
STILL_OPEN = {*ANSWERS, "table", "calibration", "plan", "settings", "warning"} & OLDER.keys()


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in WHOLE for name in WHOLE[r]])
def test_a_pickle_of_a_recent_release_opens(release, name):
    data, reading = WHOLE[release][name]
    thing = pickle.loads(data)
    assert reading_of(thing) == reading
    assert reading_of(pickle.loads(pickle.dumps(thing))) == reading


@pytest.mark.parametrize("name", sorted(STILL_OPEN.difference(TOO_OLD)))
def test_an_older_pickle_opens(name):
    data, reading = OLDER[name]
    assert reading_of(pickle.loads(data)) == reading


@pytest.mark.parametrize("name", TOO_OLD)
def test_a_pickle_that_is_too_old_says_how_to_carry_it_over(name):
    with pytest.raises(ModuleNotFoundError, match="open it under that release, and call `save`"):
        pickle.loads(OLDER[name][0])


@pytest.mark.parametrize(("module", "name"), PUBLIC_CLASSES)
def test_a_public_class_pickles_and_shows_its_source(module, name):
    kind = getattr(module, name)
    assert pickle.loads(pickle.dumps(kind)) is kind
    assert f"class {name}" in inspect.getsource(kind)
    assert isinstance(typing.get_type_hints(kind), dict)


@pytest.mark.parametrize(("module", "name"), PUBLIC_CLASSES)
def test_a_public_class_pickles_under_a_name_that_never_moves(module, name):
    _, written, _ = next(pickletools.genops(pickle.dumps(getattr(module, name), 0)))
    home, written_name = written.split()
    assert written_name == name
    assert name in PICKLED_UNDER[home]
    assert pydoc.locate(f"{home}.{name}") is getattr(module, name)


@pytest.mark.parametrize("kind", [op.Beta, op.Estimate, op.Plan, op.adapters.SampledPrior])
def test_a_moved_class_agrees_with_its_methods_and_its_file_on_its_module(kind):
    assert kind.__module__ == kind.__init__.__module__ == inspect.getmodule(kind).__name__


@pytest.mark.slow
def test_a_module_that_kept_its_name_can_be_reloaded_by_that_name():
    program = (
        "import sys, oddsplug as op; from IPython.extensions.autoreload import superreload\n"
        "module = superreload(sys.modules[op.Beta.__module__])\n"
        "assert 'class Beta' in module.__loader__.get_source(module.__name__)\n"
        "print(op.Beta(1, 2))"
    )
    shown = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert shown.strip() == str(op.Beta(1, 2))


@pytest.mark.slow
def test_a_module_that_kept_its_name_shows_its_source_from_a_zip(tmp_path):
    package = Path(op.__file__).parent
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as packed:
        for path in package.rglob("*.py"):
            packed.write(path, path.relative_to(package.parent))
    program = "import inspect, oddsplug as op; print(op, inspect.getsource(op.OddsplugWarning))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "packed.zip")}
    command = [sys.executable, "-c", program]
    shown = subprocess.check_output(command, text=True, env=environment, cwd=tmp_path)
    assert "packed.zip" in shown
    assert "class OddsplugWarning" in shown


def test_a_module_that_kept_its_name_gives_the_files_beside_it():
    assert b"class Beta" in pkgutil.get_data(op.Beta.__module__, "beta.py")


def test_the_type_hints_of_a_solution_are_its_public_fields():
    names = [field.name for field in dataclasses.fields(op.Solution)]
    assert list(typing.get_type_hints(op.Solution)) == names


@pytest.mark.parametrize("other", [dict, Exception])
def test_a_class_can_derive_from_a_solution_and_a_built_in_type(other):
    assert issubclass(type("Both", (op.Solution, other), {}), other)


def test_a_solutions_vars_can_be_pickled_and_copied_by_hand():
    solution = op.solve(lambda p, rng: rng.random() < p, {"p": (0.0, 1.0)}, probability=0.3, rng=1)
    assert type(vars(solution)) is dict
    assert pickle.loads(pickle.dumps(vars(solution))) == vars(solution)
    other = object.__new__(op.Solution)
    vars(other).update(vars(solution))
    assert other == solution
    assert str(other).splitlines()[0] == str(solution).splitlines()[0]


def test_a_copy_made_from_a_solutions_fields_keeps_its_alarm():
    def sticky(p, size, rng):
        return (rng.random(size) < p).repeat(20)[:size]

    with pytest.warns(op.OddsplugWarning):
        solution = op.solve(sticky, {"p": (0.0, 1.0)}, probability=0.3, max_draws=50_000, rng=1)
    by_hand = object.__new__(op.Solution)
    vars(by_hand).update(vars(solution))
    for other in by_hand, dataclasses.replace(solution):
        assert str(other).startswith("No valid answer")
    quiet, again = pickle.loads(pickle.dumps([dataclasses.replace(solution, notes=()), solution]))
    assert not quiet.notes
    assert str(again).startswith("No valid answer")


@pytest.mark.parametrize("kind", [op.Estimate, op.adapters.Simulator, op.adapters.TraceSimulator])
def test_a_class_that_had_no_type_hints_has_none(kind):
    assert typing.get_type_hints(kind) == {}


def test_every_module_of_ours_has_a_file():
    ours = [module for name, module in sys.modules.items() if name.startswith("oddsplug.")]
    assert all(Path(module.__file__).is_file() for module in ours)


@pytest.mark.slow
def test_the_name_of_a_moved_class_opens_before_oddsplug_is_imported():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    data = pickle.dumps(op.Beta(2, 3))
    shown = subprocess.check_output([sys.executable, "-c", program], input=data)
    assert shown.decode().strip() == str(op.Beta(2, 3))


def test_an_unpickler_that_allows_only_a_class_opens_its_instances():
    class OnlyBeta(pickle.Unpickler):
        def find_class(self, module, name):
            assert (module, name) == (op.Beta.__module__, "Beta")
            return super().find_class(module, name)

    assert OnlyBeta(io.BytesIO(pickle.dumps(op.Beta(2, 3)))).load() == op.Beta(2, 3)


class Odds(op.Odds):
    """A user's subclass, with the name of ours."""


@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_keeps_its_class_and_its_settings(copied):
    for original in op.Odds(r=9), Odds(r=9):
        assert type(copied(original)) is type(original)
        assert copied(original).r == 9


def test_a_copy_is_of_our_class_while_its_public_name_is_patched(monkeypatch):
    prior = op.Beta(2, 3)
    monkeypatch.setattr(op, "Beta", dict)
    assert copy.deepcopy(prior) == pickle.loads(pickle.dumps(prior)) == prior


def test_listed_notes_leave_the_state_that_fingerprints_read_as_it_was():
    listed, plain = op.from_callable(normal), op.from_callable(normal)
    listed.notes, plain.notes = ["a note"], ("a note",)
    listed.notes.append("another")
    assert list(vars(listed)) == list(vars(plain))
    assert listed.notes == ("a note", "another")


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_of_a_result_has_no_simulator_and_says_so(copied):
    with pytest.warns(op.OddsplugWarning, match="copied result does not hold its simulator"):
        table = op.summary(copied(OBJECTS["simulated run"]()), posterior=True)
    assert list(table.index.unique("method")) == ["sequential", "jeffreys"]


def test_a_copy_of_a_simulator_says_why_it_has_no_inputs():
    coin = op.from_callable(lambda size, rng, p=0.5: rng.random(size) < p)
    assert op.sweep(coin, {"p": [0.3]}, rng=1).complete
    with pytest.raises(TypeError, match="so pass the original"):
        op.sweep(copy.copy(coin), {"p": [0.3]}, rng=1)


def test_a_pickle_of_a_solution_keeps_a_credible_interval_that_was_measured():
    solution = OBJECTS["simulated level"]()
    table = op.summary(solution, posterior=True)
    assert op.summary(pickle.loads(pickle.dumps(solution)), posterior=True).equals(table)
