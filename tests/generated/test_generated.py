"""A seeded sample of the generated questions. `make soak` asks fresh ones."""

import pytest

from generated import answers
from generated.cases import CHECKS, cases_for
from generated.routes import FRAMEWORKS
from generated.stated_errors import rates_missed

QUESTIONS = 3  # for each check
MILLIONS_OF_DRAWS = (answers.posterior, answers.contrast, answers.level)  # too many for NumPyro


def sample(place, check):
    """Frameworks are slow to compile, so each check has one of them, for its first question."""
    for number in range(QUESTIONS):
        cases = cases_for([place, number], [check])
        routes = ("pymc", "bambi") if check.function in MILLIONS_OF_DRAWS else FRAMEWORKS
        by_frameworks = [case for case in cases if case.route in routes]
        yield from (case for case in cases if case.route not in FRAMEWORKS)
        if by_frameworks and (number == 0 or len(by_frameworks) == len(cases)):
            yield by_frameworks[place % len(by_frameworks)]


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.function.__name__)
def test_a_sample_of_questions(check):
    outcomes = []
    for case in sample(CHECKS.index(check), check):
        try:
            outcomes += case.run()
        except Exception as error:
            error.add_note(case.program())
            raise
    assert not list(rates_missed(outcomes))


def test_a_failure_prints_as_a_program_that_runs(capsys):
    case = cases_for(0, CHECKS[:1])[0]
    exec(case.program(), {})
    assert capsys.readouterr().out == f"{case.run()}\n"


@pytest.mark.parametrize(("held", "missed"), [(940, 0), (900, 1)])
def test_a_rate_is_missed_only_beyond_chance(held, missed):
    outcomes = [("interval", number < held) for number in range(1000)]
    assert len(list(rates_missed(outcomes))) == missed
