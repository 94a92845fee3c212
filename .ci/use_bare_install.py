"""What must work outside the checkout with the required dependencies alone."""

import pydoc
import re
import sys
from importlib.metadata import files
from importlib.util import find_spec

from scipy import stats

import oddsplug as op

assert op.__file__.startswith(sys.prefix), op.__file__
assert not any(map(find_spec, ["pymc", "jax", "arviz", "xarray", "matplotlib", "dask"]))
assert "estimate(" in pydoc.render_doc(op, renderer=pydoc.plaintext)
installed = {file.parts[0] for file in files("oddsplug")}
assert all(name.startswith("oddsplug") for name in installed), installed

result = op.estimate(stats.norm(), event=lambda x: x > 2, rng=1)
low, high = result["probability"].interval(0.9999)
assert low < stats.norm.sf(2) < high
result.save("result.json")
assert op.load("result.json") == result
print(op.summary(result))

assert op.estimate(lambda size, rng: rng.random(size) < 0.1, rng=1, cores=2).complete

needs = {
    "from_pymc": {"pymc", "arviz"},
    "from_numpyro": {"numpyro", "arviz"},
    "to_arviz": {"arviz", "xarray"},
    "plot_forest": {"matplotlib"},
}
for name, packages in needs.items():
    try:
        getattr(op, name)
    except ImportError as error:
        command = str(error).partition("pip install ")[2]
    else:
        command = ""
    named = set(re.findall(r'"([\w-]+)', command))
    assert packages <= named, (name, command)
    assert "oddsplug" not in named, command  # the package is in no index
