"""A simulator that fits a PyMC model in each draw."""

import pymc as pm
import pytest

import oddsplug as op


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:.*fork")  # of PyMC's own processes
def test_a_refit_gives_the_same_on_cores_where_it_starts_processes_of_its_own():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), 1, observed=0.0)
    options = {"chains": 2, "cores": 2, "progressbar": False, "compute_convergence_checks": False}

    def last_draw(rng):
        return (
            pm.sample(5, tune=20, model=model, random_seed=rng, **options)
            .posterior["mu"][0, -1]
            .item()
        )

    events = {str(level): lambda x, level=level: x > level for level in (-0.5, 0, 0.5)}
    call = {"strategies": op.Proportion(draws=3), "event": events, "rng": 1}
    serial = op.estimate(last_draw, **call)
    assert op.estimate(last_draw, cores=2, **call) == serial
    assert not any("rng" in note for note in serial.notes)
