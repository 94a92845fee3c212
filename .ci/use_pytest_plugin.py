"""The pytest plugin, as an installed wheel gives it."""

import pytest

import oddsplug as op  # before pytest starts, as in a notebook


@pytest.mark.probability(above=0.5)
def test_sound(rng):
    assert rng.random() < 0.9


@pytest.mark.xfail(strict=True, raises=AssertionError)
@pytest.mark.probability(above=0.5)
def test_broken(rng):
    assert rng.random() < 0.1


def test_workers_under_pytests_importer():
    assert op.estimate(lambda size, rng: rng.random(size) < 0.1, rng=1, cores=2).complete


if __name__ == "__main__":
    raise SystemExit(pytest.main([__file__, "-q", "-Werror", "--strict-markers"]))
