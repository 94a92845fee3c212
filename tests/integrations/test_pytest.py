"""The plugin, in sessions of its own, loaded through its entry point."""

import re
import shlex
import sys
import textwrap
from pathlib import Path
from xml.etree import ElementTree

import pytest

import oddsplug as op

HEAD = (
    "import random, unittest\nimport numpy as np\nimport pytest\nmark = pytest.mark.probability\n"
)


@pytest.fixture
def run(pytester):
    def run(source, *options, how=pytester.runpytest):
        pytester.makepyfile(test_it=HEAD + textwrap.dedent(source))
        return how("--junitxml=report.xml", "--strict-markers", *options)

    return run


def properties(pytester):
    cases = ElementTree.parse(pytester.path / "report.xml").iter("testcase")
    return {
        case.get("name").partition("@")[0]: {
            each.get("name").removeprefix("oddsplug_"): int(each.get("value"))
            for each in case.iter("property")
        }
        for case in cases
    }


def replay_arguments(result):
    return shlex.split(re.search(r"pytest (.* --oddsplug-replay=\d+)", result.stdout.str())[1])


def test_it_stops_where_the_threshold_does(run, pytester):
    run("""
        @mark(above=0.9)
        def test_sound(rng): assert rng.random() < 2
        @mark(above=0.9)
        def test_broken(seed): assert seed < 0
    """).assert_outcomes(passed=1, failed=1)
    found = properties(pytester)
    for name, outcome in ("test_sound", True), ("test_broken", False):
        verdict = op.estimate(op.from_outcomes([outcome] * 200), op.Threshold(0.9, 0.99))
        assert found[name]["trials"] == verdict["threshold"].draws
        assert found[name]["passed"] == verdict["threshold"].successes


def test_true_claims_pass_and_false_ones_fail(run):
    result = run(
        """
        @pytest.mark.parametrize("p", [0.05, 0.5, 0.98])
        class TestRates:
            @mark(above=0.9)
            def test_above(self, p, rng): assert rng.random() < p
            @mark(below=0.2)
            def test_below(self, p, seed): assert random.Random(seed).random() < p
            @mark(above=0.3, below=0.7)
            def test_between(self, p, random_state): assert random_state.random() < p
    """,
        "-rp",
    )
    result.assert_outcomes(passed=3, failed=6)
    passed = re.findall(r"PASSED .*::(.*)", result.stdout.str())
    assert sorted(passed) == ["test_above[0.98]", "test_below[0.05]", "test_between[0.5]"]
    assert "undecided" not in result.stdout.str()


def test_a_failure_shows_the_assert_and_its_command_repeats_it(run, pytester):
    result = run("""
        @pytest.mark.parametrize("label", ["a b"])
        @mark(above=0.9)
        def test_it(label, rng, seed):
            value = rng.random() + seed % 2
            assert value < 0.7
    """)
    result.stdout.fnmatch_lines(
        [
            ">*assert value < 0.7",
            "E*Expected p above 0.9, but it is below: * successes in * trials, 99% interval [[]*].",
        ]
    )
    assert "oddsplug_pytest" not in result.stdout.str()
    again = pytester.runpytest(*replay_arguments(result))
    again.assert_outcomes(failed=1)
    first, second = (re.search(r"E +assert (.*)", each.stdout.str())[1] for each in (result, again))
    assert first == second
    assert "Expected p" not in again.stdout.str()


@pytest.mark.slow
def test_the_debugger_opens_in_the_failing_trial(run, pytester):
    result = run("""
        @mark(above=0.9)
        def test_it(seed): assert seed % 2
    """)
    seed = replay_arguments(result)[-1].partition("=")[2]
    for arguments in [], replay_arguments(result):
        command = sys.executable, "-m", "pytest", "--pdb", *arguments
        pytester.run(*command, stdin=b"p [seed]\nq\n").stdout.fnmatch_lines([f"*[[]{seed}]"])


def test_other_exceptions_and_skips_end_it_at_once(run, pytester):
    result = run("""
        @mark(above=0.5)
        def test_raises(rng): 1 / int(rng.integers(2))
        @mark(above=0.5)
        def test_fails(rng): pytest.fail("now")
        @mark(above=0.5)
        def test_skips(rng): pytest.skip()
    """)
    result.assert_outcomes(failed=2, skipped=1)
    assert properties(pytester)["test_fails"]["trials"] == 0
    again = pytester.runpytest(*replay_arguments(result))
    again.stdout.fnmatch_lines(["E*ZeroDivisionError*"])


def test_a_test_with_no_seed_works_and_cannot_be_replayed(run):
    result = run("""
        service = random.Random(1)
        @mark(above=0.5)
        def test_up(): assert service.random() < 0.9
        @mark(above=0.9)
        def test_down(): assert service.random() < 0.5
    """)
    result.assert_outcomes(passed=1, failed=1)
    assert "cannot be replayed" in result.stdout.str()
    assert "--oddsplug-replay" not in result.stdout.str()


@pytest.mark.parametrize(
    ("budget", "trials", "advice"),
    [("max_draws=200", 200, "a margin of about 0.14"), ("max_time=1e-9", 1, "at any p")],
)
def test_an_undecided_test_says_the_margin(run, pytester, budget, trials, advice):
    result = run(f"""
        @mark(above=0.5, {budget})
        def test_it(rng): assert rng.random() < 0.5
    """)
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["E*undecided*", f"E*{advice}*"])
    assert properties(pytester)["test_it"]["trials"] == trials


@pytest.mark.parametrize(
    ("marks", "body", "complaint"),
    [
        ("@mark(0.9, below=0.95)", "pass", "takes only the keywords"),
        ("@mark(above=0.9, cores=2)", "pass", "takes only the keywords"),
        ("@mark(above=90)", "pass", "`above`"),
        ("@mark(above=0.9, max_draws=0)", "pass", "`max_draws`"),
        ("@mark(above=0.9, below=0.1)", "pass", "Swap the levels"),
        ("@mark(above=0.999)", "pass", "at least 9,"),
        ("@mark(above=0.9)", "return seed < 0", "Write `assert`"),
        ("@mark(above=0.9)\n@pytest.mark.parametrize('seed', [1])", "pass", "is parametrized"),
    ],
)
def test_a_mistake_fails_with_its_fix(run, marks, body, complaint):
    result = run(f"{marks}\ndef test_it(seed): {body}")
    result.assert_outcomes(failed=1)
    assert complaint in result.stdout.str()


def test_trials_that_depend_on_each_other_prove_nothing(run):
    result = run("""
        calls = []
        @mark(above=0.4, max_draws=5000)
        def test_it():
            calls.append(1)
            assert len(calls) % 2
    """)
    result.assert_outcomes(failed=1)
    assert "not i.i.d." in result.stdout.str()


def test_a_generator_that_is_never_used_warns(run):
    result = run(
        """
        @mark(above=0.9)
        def test_fixed(rng): assert np.random.default_rng(0).random() > 0.5
        @mark(above=0.9)
        def test_spawns(rng): assert rng.spawn(1)
    """,
        "-Wdefault",
    )
    result.assert_outcomes(passed=2, warnings=1)
    result.stdout.fnmatch_lines(["*test_fixed", "*No trial drew from `rng`*"])


def test_fixtures_are_set_up_once_and_other_tests_keep_their_own_rng(run):
    run("""
        made, seen = [], set()
        @pytest.fixture
        def rng(): return "mine"
        @pytest.fixture
        def data(rng):
            made.append(rng)
        @mark(above=0.9)
        def test_marked(data, rng, tmp_path): seen.add(rng.random())
        def test_plain(rng):
            assert (rng, made) == ("mine", ["mine"])
            assert len(seen) > 60
    """).assert_outcomes(passed=2)


def test_a_projects_own_marker_of_that_name_is_left_alone(run, pytester):
    source = """
        calls = []
        @mark(0.3)
        def test_label():
            calls.append(1)
            assert len(calls) == 1
    """
    run(source, "-Wdefault").assert_outcomes(passed=1, warnings=1)
    pytester.makeini("[pytest]\nmarkers = probability(chapter): tests of chance")
    source += "    @mark(chapter=2)\n        def test_other(): pass"
    source += "\n        @mark(below=0.01)\n        def test_rare(): pass"
    result = run(source, "-Werror")
    result.assert_outcomes(passed=3)
    assert "no test ran as trials" in result.stdout.str()


def test_async_tests_and_unittest_methods(run, pytester):
    result = run("""
        @pytest.mark.anyio
        @pytest.mark.parametrize("anyio_backend", ["asyncio"])
        @mark(above=0.5)
        async def test_async(rng, anyio_backend): assert rng.random() < 0.9
        class TestOld(unittest.TestCase):
            @mark(above=0.5)
            def test_sound(self, rng): self.assertLess(rng.random(), 0.9)
            @mark(above=0.5)
            def test_broken(self, rng): self.assertLess(rng.random(), 0.1)
            @unittest.skip
            @mark(above=0.5)
            def test_skipped(self): pass
        class TestOldAsync(unittest.IsolatedAsyncioTestCase):
            @mark(above=0.5)
            async def test_not_repeated(self): pass
    """)
    result.assert_outcomes(passed=2, failed=2, skipped=1)
    assert "cannot repeat an async method" in result.stdout.str()
    assert properties(pytester)["test_async[asyncio]"]["trials"] > 8


@pytest.mark.slow
def test_neither_order_nor_workers_change_a_count(run, pytester):
    source = """
        @pytest.mark.xdist_group("one")
        @pytest.mark.parametrize("p", [0.4, 0.9, 0.91])
        @mark(above=0.7)
        def test_it(p, rng): assert rng.random() < p
    """
    run(source)
    in_order = properties(pytester)
    run(source, "-k", "0.91")
    assert properties(pytester) == {"test_it[0.91]": in_order["test_it[0.91]"]}
    result = run(source, "-n2", "--dist=loadgroup", how=pytester.runpytest_subprocess)
    assert properties(pytester) == in_order
    pytester.runpytest(*replay_arguments(result)).assert_outcomes(failed=1)


@pytest.mark.slow
def test_nothing_heavy_is_imported_for_other_tests(pytester):
    pytester.makepyfile("""
        import sys
        def test_it():
            assert "oddsplug_pytest._hooks" in sys.modules
            assert not {"numpy", "oddsplug"} & sys.modules.keys()
    """)
    pytester.runpytest_subprocess("-p", "no:hypothesispytest").assert_outcomes(passed=1)


@pytest.mark.parametrize("page", ["README.md", "docs/testing.md"])
def test_the_manuals_example_passes(pytester, page):
    text = (Path(__file__).parents[2] / page).read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    pytester.makepyfile(*(block for block in blocks if "pytest.mark" in block))
    pytester.runpytest("-Werror").assert_outcomes(passed=1)


def test_stacked_markers_all_count_and_a_case_has_the_last_word(run):
    run("""
        @mark(above=0.3)
        @mark(below=0.7)
        @pytest.mark.parametrize("p", [0.05, 0.95])
        def test_stacked(rng, p): assert rng.random() < p
        @mark(above=0.5)
        @pytest.mark.parametrize("p", [pytest.param(0.7, marks=mark(above=0.95))])
        def test_case(rng, p): assert rng.random() < p
        @mark(above=0.9)
        class TestIt:
            @mark(below=0.2)
            def test_own(self, rng): assert rng.random() < 0.01
            @mark(max_draws=100)
            def test_inherited(self, rng): assert rng.random() < 0.5
        @pytest.mark.xfail(raises=AssertionError)
        @mark(below=0.5)
        def test_expected(rng): assert rng.random() < 2
    """).assert_outcomes(failed=4, passed=1, xfailed=1)


def test_no_capture_or_subtest_hides_a_failed_trial(run, pytester):
    run("""
        import logging, warnings
        @mark(above=0.9)
        def test_log(rng, caplog, recwarn, capsys):
            assert not (caplog.text or len(recwarn) or capsys.readouterr().out)
            logging.error("x"), warnings.warn("x"), print("x")
            assert rng.random() < 2
        @mark(above=0.5)
        def test_fixture(rng, subtests):
            with subtests.test(): assert rng.random() < 0.8
        class TestOld(unittest.TestCase):
            @mark(above=0.5)
            def test_method(self, rng):
                with self.subTest(): assert rng.random() < 0.8
    """).assert_outcomes(passed=3)
    for name in "test_fixture", "test_method":
        assert properties(pytester)[name]["passed"] < properties(pytester)[name]["trials"]


def test_data_that_a_fixture_draws_once_warn(run):
    source = """
        @pytest.fixture
        def rng(): return np.random.default_rng(1)
        @pytest.fixture
        def data(rng): return rng.random()
        @mark(above=0.9)
        def test_it(data): assert data < 0.7
    """
    run(source, "-Wdefault").stdout.fnmatch_lines(["*Only fixtures take `rng`*"])


def test_a_plugin_that_calls_the_test_in_its_own_way_cannot_pass_it(run, pytester):
    pytester.makeconftest("def pytest_pyfunc_call(): return True")
    run("@mark(above=0.9)\ndef test_it(): pass").stdout.fnmatch_lines(["*could not repeat*"])
