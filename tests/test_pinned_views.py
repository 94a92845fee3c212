"""The shapes and figures that users read stay as they are."""

import json
import math

import numpy as np
import pytest

from oddsplug._traces.posterior import rounds
from pinned_views import CALLS, FILE, views_of

PINNED = json.loads(FILE.read_bytes())


@pytest.mark.parametrize("name", CALLS)
def test_every_view_has_its_shape_and_figures(name, tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "_EXTRA_SECONDS", math.inf)  # whatever the machine
    views, pinned = views_of(name, tmp_path), PINNED[name]
    assert list(views) == list(pinned)
    for key, text in pinned.items():
        if key.endswith("figures"):
            figures = (np.array(each.split(), dtype=float) for each in (views[key], text))
            np.testing.assert_allclose(*figures, rtol=1e-6, atol=1e-12, err_msg=key)
        else:
            assert views[key] == text, key
