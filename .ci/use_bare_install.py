"""What must work outside the checkout with the required dependencies alone."""

import sys
from importlib.metadata import files
from importlib.util import find_spec

from scipy import stats

import oddsplug as op

assert op.__file__.startswith(sys.prefix), op.__file__
assert not any(map(find_spec, ["pymc", "arviz", "xarray", "matplotlib", "dask"]))
installed = {file.parts[0] for file in files("oddsplug")}
assert all(name.startswith("oddsplug") for name in installed), installed

result = op.estimate(stats.norm(), event=lambda x: x > 2, rng=1)
low, high = result["probability"].interval(0.9999)
assert low < stats.norm.sf(2) < high
result.save("result.json")
assert op.load("result.json") == result
print(op.summary(result))

for name, extra in ("from_pymc", "pymc"), ("to_arviz", "arviz"), ("plot_forest", "plot"):
    try:
        getattr(op, name)
    except ImportError as error:
        message = str(error)
    else:
        message = "no error"
    assert f'pip install "oddsplug[{extra}]"' in message, message
