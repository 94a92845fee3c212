"""Workers give the serial answer for the process as it is now, or say why they cannot."""

import decimal
import functools
import importlib
import multiprocessing
import os
import pickle
import random
import sys
import textwrap
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import oddsplug as op
from oddsplug._engine.workers.environment import Environment
from support import assert_close

pytestmark = [pytest.mark.xdist_group("shipping"), pytest.mark.slow]
FLIPS = "def flips(size, rng):\n    return rng.random(size) < {}\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("my-packages", numbered=False)  # which is no site folder


@pytest.fixture
def write(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    before = set(sys.modules)

    def module(name, *source):
        path = folder / f"{name.replace('.', '/')}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(map(textwrap.dedent, source)))
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield module
    for name in set(sys.modules) - before:
        if name.startswith("my"):
            del sys.modules[name]


def assert_serial(simulator, p, **where):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTEST_CURRENT_TEST")
        result = op.estimate(simulator, rmse=0.1, rng=1, **where or {"cores": 2})
    assert result == op.estimate(simulator, rmse=0.1, rng=1)
    assert_close(result["probability"], p)


@pytest.mark.full
def test_the_folder_and_the_environment(tmp_path, monkeypatch):
    def from_file(size, rng):
        return rng.random(size) < float(Path("p.txt").read_text())

    def from_environment(size, rng):
        return rng.random(size) < float(os.environ["ODDS_P"])

    for p in 0.1, 0.4:
        (tmp_path / str(p)).mkdir()
        monkeypatch.chdir(tmp_path / str(p))
        Path("p.txt").write_text(str(p))
        assert_serial(from_file, p)
    for p in 0.1, 0.4:
        monkeypatch.setenv("ODDS_P", str(p))
        assert_serial(from_environment, p)


MODULES = {
    "plain": FLIPS.format("P"),
    "lock": "import threading\nLOCK = threading.Lock()\n" + FLIPS.format("(LOCK and P)"),
    "cache": "import functools\n@functools.lru_cache\ndef two(): return 2\n"
    + FLIPS.format("two() * P / 2"),
    "class": "import dataclasses, enum\nKind = enum.Enum('Kind', 'a')\n"
    "@dataclasses.dataclass\nclass Model:\n kind: Kind\n def p(self): return P\n"
    + FLIPS.format("Model(Kind.a).p()"),
    "itself": FLIPS.format("__import__('mymodel').P"),
}


@pytest.mark.full
@pytest.mark.parametrize("kind", MODULES)
def test_a_module_goes_as_it_is_now(kind, write):
    module = write("mymodel", "P = 0.1", MODULES[kind])

    def in_the_body(size, rng):
        import mymodel

        return mymodel.flips(size, rng)

    simulators = module.flips, lambda size, rng: module.flips(size, rng), in_the_body
    for module.P, simulator in zip((0.4, 0.2, 0.3), simulators, strict=True):
        assert_serial(simulator, module.P)


def test_a_module_whose_file_is_a_path_object(write):
    module = write("mymodel", FLIPS.format(0.3))
    module.__file__ = Path(module.__file__)  # as runpy.run_path leaves it
    assert_serial(module.flips, 0.3)


def test_a_package_that_is_imported_by_name_behind_a_bare_except(write):
    write("mypackage.settings", "P = 0.1").P = 0.4

    def simulator(size, rng):
        try:
            return rng.random(size) < importlib.import_module("mypackage.settings").P
        except BaseException:
            return rng.random(size) < 0.9

    assert_serial(simulator, 0.4)


def test_a_simulator_that_sets_a_modules_global(write):
    module = write("mymodel", "P = 0.1", FLIPS.format("P"))

    def simulator(size, rng):
        module.P = 0.4
        return module.flips(size, rng)

    assert_serial(simulator, 0.4)


@pytest.mark.full
def test_a_module_that_only_the_workers_have_imported_is_read_afresh(write):
    for p in 0.1, 0.4:
        write("mymodel", f"P = {p}")
        del sys.modules["mymodel"]
        assert_serial(lambda size, rng: rng.random(size) < __import__("mymodel").P, p)
        del sys.modules["mymodel"]


def test_what_cannot_be_pickled_comes_from_the_file_if_that_agrees(write):
    source = "P = 0.1\nSTATE = {'scale': 1, 'steps': (step for step in ())}"
    module = write("mymodel", source, FLIPS.format("P * STATE['scale']"))
    module.P = 0.4
    with pytest.warns(op.OddsplugWarning, match="`mymodel.STATE` cannot be sent"):
        assert_serial(module.flips, 0.4)
    module.STATE["scale"] = 2
    with warnings.catch_warnings(action="ignore"), pytest.raises(TypeError, match="of the module"):
        op.estimate(module.flips, cores=2)


def test_a_modules_own_exception_is_caught_as_itself(write):
    module = write(
        "mymodel", "class Diverged(Exception): pass", "def fails(rng): raise Diverged(3)"
    )
    with pytest.raises(module.Diverged, match="3"):
        op.estimate(module.fails, cores=2)


def test_a_scripts_cached_helper(write):
    scope = {"__name__": "__main__", "functools": functools}
    exec("@functools.cache\ndef decoder(): return (p for p in ())\n", scope)
    exec(FLIPS.format("0.3 + len(list(decoder()))"), scope)
    scope["decoder"]()
    assert_serial(scope["flips"], 0.3)


def test_the_users_executor_is_checked_and_left_alone(write, tmp_path, monkeypatch):
    module = write("mymodel", "P = 0.1", FLIPS.format("P"))
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "p.txt").write_text("0.1")
    monkeypatch.chdir(tmp_path / "a")
    monkeypatch.setenv("ODDS_P", "0.1")
    simulators = {
        "`mymodel.P`": module.flips,
        "ODDS_P": lambda size, rng: rng.random(size) < float(os.environ["ODDS_P"]),
        "p.txt": lambda size, rng: rng.random(size) < np.loadtxt("p.txt"),
    }
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for simulator in simulators.values():
            assert_serial(simulator, 0.1, executor=executor)
        module.P = 0.4
        monkeypatch.chdir(tmp_path / "b")
        monkeypatch.setenv("ODDS_P", "0.4")
        for cause, simulator in simulators.items():
            with pytest.warns(op.OddsplugWarning, match=cause):
                assert cause in repr(op.estimate(simulator, rng=1, executor=executor))
        assert executor.submit(os.getcwd).result() == str(tmp_path / "a")


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_captured_generator_is_named(make, write):
    noise = make(1)

    def simulator(rng):
        return rng.random() + noise.random() < 0.5

    with pytest.warns(op.AssumptionWarning, match="`noise`"):
        assert np.isnan(op.estimate(simulator, rmse=0.2, rng=1, cores=2)["odds"].rmse_bound)


@pytest.mark.full
def test_a_generator_that_is_reseeded_or_unused_is_harmless(write):
    legacy, frozen = np.random.RandomState(1), stats.bernoulli(0.3)

    def reseeds(seed):
        legacy.seed(seed)
        return legacy.rand() < 0.3

    assert_serial(reseeds, 0.3)
    assert_serial(lambda size, rng: frozen.rvs(size, random_state=rng), 0.3)


@pytest.mark.full
def test_a_patched_class_attribute_ends_with_its_patch(write):
    source = "class Base:\n p = 0.1\nclass Model(Base):\n def __call__(self, size, rng):\n"
    module = write("mymodel", source + "  return rng.random(size) < self.p")
    with mock.patch.object(module.Model, "p", 0.4):
        assert_serial(module.Model(), 0.4)
    assert_serial(module.Model(), 0.1)


@pytest.mark.full
def test_seeding_the_global_generator_reaches_scipy():
    norm = stats.norm

    def simulator(size, seed):
        np.random.seed(seed)  # noqa: NPY002
        return norm.rvs(size=size) > 1

    state = np.random.get_state()  # noqa: NPY002
    assert_serial(simulator, stats.norm.sf(1))
    np.random.set_state(state)  # noqa: NPY002


@pytest.mark.parametrize("own_executor", [False, True])
@pytest.mark.full
def test_the_callers_filters_decimal_context_and_recursion_limit(own_executor, request):
    class Doubt(UserWarning):
        pass

    def depth(left):
        return left and depth(left - 1)

    def simulator(size, rng):
        warnings.warn("from the simulator", Doubt, stacklevel=1)
        try:
            np.log(np.zeros(1))
        except RuntimeWarning:
            return rng.random(size) < float(decimal.Decimal(1) / 3) + depth(1500)
        return rng.random(size) < 0.9

    request.addfinalizer(functools.partial(sys.setrecursionlimit, sys.getrecursionlimit()))
    sys.setrecursionlimit(3000)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        where = {"executor": executor} if own_executor else {"cores": 2}
        with decimal.localcontext(prec=1), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", Doubt)
            result = op.estimate(simulator, rng=1, **where)
        if own_executor:
            assert executor.submit(sys.getrecursionlimit).result() == 1000
    assert result == op.estimate(lambda size, rng: rng.random(size) < 0.3, rng=1)
    assert [(each.category, str(each.message)) for each in caught] == [
        (Doubt, "from the simulator")
    ]


def test_only_a_digest_of_an_environment_variable_travels(monkeypatch):
    monkeypatch.setenv("SERVICE_TOKEN", "a made-up secret")
    environment = Environment.of(lambda: os.environ["SERVICE_TOKEN"], ())
    assert b"made-up" not in pickle.dumps(environment)
    assert not environment.differences()
    monkeypatch.setenv("SERVICE_TOKEN", "another")
    assert environment.differences() == ["another value of the environment variable SERVICE_TOKEN"]
