import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
# The models are tiny, so compiling them takes far longer than running them.
os.environ.setdefault("PYTENSOR_FLAGS", "gcc__cxxflags=-O0 -g0")
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# PyTensor compiles under one lock, so these take turns on one worker while the other runs the rest.
COMPILING = (
    "test_bambi",
    "test_pymc_models",
    "test_pymc_batched",
    "test_pymc_packages",
    "test_sample_for",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem in COMPILING:
            item.add_marker(pytest.mark.xdist_group("compiling"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
