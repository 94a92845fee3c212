"""A Bambi model's rows and groups, on traces that are written out so that closed forms hold."""

import functools

import bambi
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import oddsplug as op
from oddsplug_pymc import _bambi
from pymc_support import build_or_skip
from support import assert_rate

# From pandas, as Bambi makes a model.
pytestmark = pytest.mark.filterwarnings("ignore:For backward compatibility, 'str' dtypes")
ROWS = 36
rng = np.random.default_rng(1)
DATA = pd.DataFrame({"g": list("abc") * 12, "h": list("uuvv") * 9, "age": np.arange(ROWS) + 20})
DATA["x"], DATA["z"], DATA["y"] = rng.normal([[2], [0], [0]], 1, (3, ROWS))
DATA["o"], DATA["u"] = rng.uniform(0.1, 0.9, (2, ROWS))
DATA["n"], DATA["k"] = rng.integers(5, 9, ROWS), rng.integers(0, 5, ROWS)
DATA["b"], DATA["rest"] = DATA["k"] % 2, DATA["n"] - DATA["k"]
DATA["status"] = rng.choice(["none", "right"], ROWS)
DATA["grade"] = pd.Categorical(rng.permutation(DATA["g"]), ordered=True)
FUNCTIONS = {"decade": lambda age: age // 10, "standard": lambda x: (x - x.mean()) / x.std()}
FUNCTIONS["lag"] = lambda x: x.shift(1).fillna(0)


def built(formula, data=DATA, aliases=None, **options):
    model = bambi.Model(formula, data, extra_namespace=FUNCTIONS, **options)
    if aliases:
        model.set_alias(aliases)
    build_or_skip(model)
    return model


def trace_of(model, **values):
    """As `Model.fit` lays it out. What is not given, with `_` for `1|`, is random."""
    graph, rng, variables = model.backend.model, np.random.default_rng(2), {}
    for variable in sorted([*graph.free_RVs, *graph.deterministics], key=lambda v: v.name):
        name, dims = variable.name, graph.named_vars_to_dims.get(variable.name, ())
        if "__obs__" in dims or name.endswith("_offset"):
            continue
        dims = sorted(dims, key=lambda dim: dim.endswith("__factor_dim"))
        draws = rng.normal(0, 0.3, (2, 6, *(len(graph.coords[dim]) for dim in dims)))
        if name == "threshold":
            draws = np.sort(draws)
        elif graph.rvs_to_transforms.get(variable) is not None:
            draws = np.exp(draws)
        draws[...] = values.get(name.replace("1|", "_"), draws)
        variables[name] = ["chain", "draw", *dims], draws
    trace = xr.Dataset(variables, attrs={"modeling_interface": "bambi"})
    return trace.assign_coords(
        {dim: list(graph.coords.get(dim, range(size))) for dim, size in trace.sizes.items()}
    )


def chances(model, trace, level, **options):
    """That each row's response is above a level, as (stored draw, row), by the exact route."""
    (response,) = model.backend.model.observed_RVs
    return special.expit(
        op.from_pymc(model, trace, event=response > level, **options).exact_log_odds()
    ).reshape(trace.sizes["chain"] * trace.sizes["draw"], -1)


def outcomes(model, trace, event, draws=50_000, **options):
    return op.from_pymc(model, trace, event=event, **options)(draws, rng=1)


@functools.cache
def grouped():
    model = built("y ~ 1 + (1|g)")
    return model, trace_of(model, Intercept=0, sigma=1, _g=[-2, 0, 2], _g_sigma=3)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.full)


ALIASES = {"1|g": "effect", "x": "slope", "Intercept": "a", "sigma": "s", "mu": "m", "y": "out"}
MODELS = [
    ("k ~ offset(o) + offset(log(u)) + x + z", {"family": "poisson"}),
    ("y ~ x * h + (h|g)", {}),
    slow("y ~ x + (x + z|g) + (1|h)", {"noncentered": False}),
    slow("y ~ x + (1|g/h)", {"center_predictors": False}),
    slow("y ~ x + (0 + g|h) + (1|decade(age))", {}),
    slow("y ~ x + (1|g)", {"aliases": ALIASES}),
    slow("y ~ poly(z, 2) + scale(o) + (0 + bs(x, df=4)|g)", {}),
    slow("y ~ binary(h, 'u') + C(grade)", {}),
    slow("y ~ offset(o) + hsgp(x, m=4, c=1.5, centered=True)", {}),
    slow("y ~ 0 + hsgp(x, by=h, m=4, c=1.5, centered=True)", {}),
    slow(bambi.Formula("y ~ x + (1|g)", "sigma ~ z + (1|g)"), {}),
    slow("y ~ x + (1|g)", {"family": "t"}),
    *(
        slow("b ~ x + (1|g)", {"family": "bernoulli", "link": link})
        for link in ("logit", "probit", "cloglog")
    ),
    slow("p(k, n) ~ x + (1|g)", {"family": "binomial"}),
    slow("k ~ x + (1|g)", {"family": "negativebinomial"}),
    slow("u ~ x + (1|g)", {"family": "gamma", "link": "log"}),
    slow("u ~ x + (1|g)", {"family": "beta"}),
    slow("grade ~ x + h + (x|g)", {"family": "categorical"}),
]


@pytest.mark.parametrize(("formula", "options"), MODELS)
@pytest.mark.full
def test_rows_get_what_the_fitted_model_gives_them(formula, options):
    """Without `data`, the answer comes from the PyMC model, and not from the design matrices."""
    model = built(formula, **options)
    trace = trace_of(model)
    untouched, expected = trace.copy(deep=True), chances(model, trace, 0.5)
    assert chances(model, trace, 0.5, data=DATA) == pytest.approx(expected)

    labelled = [dim for dim in trace.dims if trace[dim].dtype.kind != "i"]
    other = trace.isel(dict.fromkeys(labelled, slice(None, None, -1)))
    other = other.isel(chain=[1], draw=[5, 3, 1]).transpose(*reversed(list(trace.dims)))
    row = DATA.iloc[[7]].drop(columns=["y", "k", "b"])
    assert chances(model, other, 0.5, data=row) == pytest.approx(expected[[11, 9, 7]][:, [7]])
    assert trace.identical(untouched)


@pytest.mark.parametrize("data", [None, DATA], ids=["no data", "data"])
@pytest.mark.parametrize(
    "response",
    ["grade", slow("censored(y, status)"), slow("truncated(y, -9, 9)"), slow("weighted(y, n)")],
)
def test_offsets_where_the_fitted_model_is_not_the_predictive_one(response, data):
    family = "cumulative" if response == "grade" else "gaussian"
    model = built(f"{response} ~ 0 + offset(o) + offset(u) + x", family=family)
    trace = trace_of(model, x=0.2, sigma=1, threshold=[0.5, 2])
    noise = stats.logistic if response == "grade" else stats.norm
    expected = noise.sf(0.5, DATA["o"] + DATA["u"] + 0.2 * DATA["x"])
    assert chances(model, trace, 0.5, data=data)[0] == pytest.approx(expected)


@pytest.mark.parametrize("resample", ["1|g", "1|g_offset"])
def test_a_fitted_group_keeps_its_effect_beside_a_new_one(resample):
    rows = pd.DataFrame({"g": ["a", "new", "c"]})
    simulator = op.from_pymc(*grouped(), event=lambda y: y > 0, data=rows, resample=resample)
    assert_rate(simulator(50_000, rng=1), stats.norm.cdf([-2, 0, 2]))
    assert "afresh for the group 'new', taken as new" in simulator.notes[0]
    assert "fitted values for the groups 'a', 'c'" in simulator.notes[0]


@pytest.mark.parametrize(("name", "sd"), [("1|g", 3), ("1|g_offset", 1)])
def test_a_term_has_a_cell_for_each_group_of_the_rows(name, sd):
    options = {"data": pd.DataFrame({"g": ["c", "new", "c", "a"]}), "resample": name}
    found = outcomes(*grouped(), lambda **terms: terms[name] > sd / 2, **options)
    assert found.shape[1:] == (3, 1)
    assert found[:, 0].all()
    assert not found[:, 2].any()
    assert_rate(found[:, 1, 0], stats.norm.sf(0.5))
    events = {
        "fitted": lambda **terms: np.isclose(terms[name][:, 2, 0], -2 * sd / 3),
        "new": lambda y, **terms: y[:, 1] - terms["1|g"][:, 1, 0] > 1,
    }
    found = outcomes(*grouped(), events, **options)
    assert found[:, 0].all()
    assert_rate(found[:, 1], stats.norm.sf(1))


def test_a_term_with_fitted_and_new_groups_has_exact_odds():
    options = {"data": pd.DataFrame({"g": ["c", "new", "b", "a"]}), "resample": "1|g"}
    simulator = op.from_pymc(*grouped(), event=lambda **terms: terms["1|g"] > 0, **options)
    assert special.expit(simulator.exact_log_odds()).reshape(-1, 4)[0] == pytest.approx(
        [1, 0.5, 0, 0]
    )
    assert not any("censor" in note for note in simulator.notes)


@pytest.mark.full
def test_a_term_of_several_columns_with_fitted_and_new_groups():
    model = built("y ~ 1 + (0 + h|g)")
    trace = trace_of(model, **{"h|g": [[0, 0, 2], [0, 0, -2]], "h|g_sigma": [1, 3]})
    options = {"data": pd.DataFrame({"g": ["new", "c"], "h": "u"}), "resample": "h|g"}
    found = outcomes(model, trace, lambda **terms: terms["h|g"] > 1, **options)
    assert_rate(found[:, 0], stats.norm.sf(1, 0, [1, 3]))
    assert (found[:, 1] == [True, False]).all()


def test_a_new_groups_draws_do_not_depend_on_whether_the_others_are_new():
    first, second = (
        outcomes(*grouped(), lambda y: y[:, 1] > 1, 200, data=rows, resample="1|g")
        for rows in (pd.DataFrame({"g": [other, "new"]}) for other in ("a", "other"))
    )
    assert np.array_equal(first, second)


def test_missing_labels_are_one_new_group():
    rows = pd.DataFrame({"g": pd.Series([None, np.nan, pd.NA, "a"], dtype=object)})
    events = {
        "new": lambda y: y[:, 0] > 1,
        "shared": lambda y: y[:, 0] + y[:, 1] - 2 * y[:, 2] > 1,
        "fitted": lambda y: y[:, 3] > -1,
    }
    found = outcomes(*grouped(), events, data=rows, resample="1|g")
    assert_rate(found, stats.norm.sf(1, 0, np.sqrt([10, 6, 1])))
    assert rows["g"][2] is pd.NA


def test_fitted_groups_alone_are_resampled_as_they_are_without_data():
    for data in None, DATA:
        simulator = op.from_pymc(
            *grouped(), event=lambda y: y[:, 0] > 1, data=data, resample="1|g_offset"
        )
        assert_rate(simulator(50_000, rng=1), stats.norm.sf(1, 0, np.sqrt(10)))
    assert "groups 'a', 'b', 'c', taken as new. For their fitted effects" in simulator.notes[0]


@pytest.mark.parametrize(
    "chosen", [{"draw": slice(None, None, 2)}, {"draw": slice(3, None)}, {"chain": [1]}]
)
def test_a_new_group_on_a_part_of_the_trace(chosen):
    model, trace = grouped()
    new = {"data": pd.DataFrame({"g": ["new"]}), "resample": "1|g"}
    found = outcomes(model, trace.isel(chosen), lambda y: y > 1, **new)
    assert_rate(found, stats.norm.sf(1, 0, np.sqrt(10)))


def test_new_numbers_of_trials_at_a_point_estimate():
    model = built("p(k, n) ~ 1", family="binomial")
    point = trace_of(model, Intercept=0).isel(chain=[0], draw=[0])
    found = outcomes(model, point, lambda k: k > 3, data=pd.DataFrame({"n": [4, 9]}))
    assert_rate(found, stats.binom.sf(3, [4, 9], 0.5))


def test_groups_are_read_by_their_labels():
    model, trace = grouped()
    reordered = trace.sel(g__factor_dim=list("cab"))
    for each in reordered, reordered.rename(g__factor_dim="group"):
        for data in None, DATA:
            found = chances(model, each, 0, data=data)[0, :3]
            assert found == pytest.approx(stats.norm.cdf([-2, 0, 2]))
    with pytest.raises(ValueError, match=r"labels of `1\|g`.*'d'.*in the trace"):
        chances(model, trace.assign_coords(g__factor_dim=list("bcd")), 0, data=DATA)
    with pytest.raises(ValueError, match=r"`1\|g` has shape \(2,\) in the trace"):
        chances(model, trace.sel(g__factor_dim=list("bc")), 0, data=DATA)


def test_renamed_groups_are_read_by_position():
    model, trace = grouped()
    renamed = trace.assign_coords(g__factor_dim=["Z", "Y", "X"])
    one_renamed = trace.assign_coords(g__factor_dim=["a", "Y", "c"])
    for each in renamed, one_renamed, renamed.rename(g__factor_dim="group"):
        simulator = op.from_pymc(model, each, event=lambda y: y > 0, data=DATA.head(3))
        assert_rate(simulator(20_000, rng=1), stats.norm.cdf([-2, 0, 2]))
        assert "read by position" in simulator.notes[0]
    moved = trace.assign_coords(g__factor_dim=list("bcd")).rename(g__factor_dim="group")
    with pytest.raises(ValueError, match="may go to the wrong ones"):
        chances(model, moved, 0, data=DATA)


@pytest.mark.parametrize(
    ("link", "eta", "sd", "outcome"), [("cloglog", 6, 2, 0), ("probit", -12, 3, 1)]
)
def test_a_new_group_far_in_the_tail_of_its_link(link, eta, sd, outcome):
    model = built("b ~ 1 + (1|g)", family="bernoulli", link=link)
    trace = trace_of(model, Intercept=eta, _g_sigma=sd)
    new = {"data": pd.DataFrame({"g": ["new"]}), "resample": "1|g"}
    chance = stats.norm.cdf if link == "probit" else stats.gumbel_l.sf
    expected = stats.norm(eta, sd).expect(chance, lb=eta - 10 * sd, ub=eta + 10 * sd)
    assert_rate(outcomes(model, trace, lambda b: b == outcome, 10**6, **new), expected)


def test_a_group_is_what_the_formula_makes_of_a_row():
    model = built("y ~ 1 + (1|decade(age))")
    values = {"_decade(age)": -3, "_decade(age)_sigma": 2}
    trace = trace_of(model, Intercept=0, sigma=1, **values)
    events = {
        "one decade": lambda y: y[:, 0] - y[:, 1] > 2,
        "two decades": lambda y: y[:, 0] - y[:, 2] > 2,
        "a new age in a fitted decade": lambda y: y[:, 3] > -2,
    }
    rows = pd.DataFrame({"age": [71, 75, 80, 59]})
    found = outcomes(model, trace, events, data=rows, resample="1|decade(age)")
    assert_rate(found, stats.norm.sf([2 / np.sqrt(2), 2 / np.sqrt(10), 1]))


def test_a_combination_of_levels_that_had_no_rows_is_new():
    model = built("y ~ 1 + (1|g:h)", DATA.query("g != 'a' or h != 'u'"))
    trace = trace_of(model, Intercept=0, sigma=1, **{"_g:h": np.arange(6) - 2, "_g:h_sigma": 2})
    rows = pd.DataFrame({"g": ["a", "b", "new"], "h": ["u", "v", "u"]})
    found = outcomes(model, trace, lambda y: y > 1, data=rows, resample="1|g:h")
    assert_rate(found, stats.norm.sf(1, [0, 1, 0], [np.sqrt(5), 1, np.sqrt(5)]))


def test_a_group_whose_rows_were_all_dropped_is_new():
    model = built("y ~ 1 + (1|g)", DATA.assign(y=DATA["y"].where(DATA["g"] != "b")), dropna=True)
    trace = trace_of(model, Intercept=0, sigma=1, _g=[-2, 2], _g_sigma=3)
    with pytest.raises(ValueError, match=r"not seen: the group 'b' of.*resample=\['1\|g'\]"):
        outcomes(model, trace, lambda y: y > 0, data=DATA.head(3))
    found = outcomes(model, trace, lambda y: y > 0, data=DATA.head(3), resample="1|g")
    assert_rate(found, stats.norm.cdf([-2, 0, 2]))


def test_the_fitted_rows_lack_those_that_were_dropped():
    data = DATA.assign(y=DATA["y"].drop(0), x=DATA["x"].drop(5), z=DATA["z"].drop(7))
    data.index = np.arange(ROWS) % 4
    rows = _bambi.fitted_rows(built("y ~ scale(x) + (1|g)", data, dropna=True))
    assert rows["age"].tolist() == DATA["age"].drop([0, 5]).tolist()


@pytest.mark.full
def test_each_parameter_and_term_has_its_own_new_groups():
    model = built(bambi.Formula("y ~ 1 + (1|g) + (0 + x|h)", "sigma ~ 1 + (1|g)"))
    values = {"_g": 1, "_g_sigma": 2, "x|h": 0.5, "x|h_sigma": 1, "sigma__g": -1}
    trace = trace_of(model, Intercept=0, sigma_Intercept=1, sigma__g_sigma=0.5, **values)
    rows = pd.DataFrame({"g": ["a", "new"], "h": ["new", "u"], "x": [3.0, 4]})
    with pytest.raises(ValueError, match=r"resample=\['1\|g', 'x\|h', 'sigma_1\|g'\]"):
        outcomes(model, trace, lambda y: y > 3, data=rows, resample="1|g")
    found = outcomes(model, trace, lambda y: y > 3, data=rows, resample=["1|g", "x|h", "sigma_1|g"])
    second = stats.lognorm(0.5, scale=np.e).expect(lambda sd: stats.norm.sf(3, 2, np.hypot(2, sd)))
    assert_rate(found, [stats.norm.sf(3, 1, np.hypot(3, 1)), second])


def test_a_term_that_depends_on_the_other_rows():
    model = built("y ~ standard(x)")
    trace = trace_of(model)
    expected = chances(model, trace, 0)
    assert chances(model, trace, 0, data=DATA[::-1]) == pytest.approx(expected[:, ::-1])
    with pytest.raises(ValueError, match=r"`standard\(x\)` depends on the other rows"):
        chances(model, trace, 0, data=DATA.head(3))
    model = built("y ~ binary(h)")
    with pytest.warns(op.OddsplugWarning, match=r"`binary\(h\)` is worked out from `data` alone"):
        chances(model, trace_of(model), 0, data=DATA.query("h == 'v'"))


@pytest.mark.filterwarnings("error::oddsplug.OddsplugWarning")
@pytest.mark.parametrize(
    ("rows", "has_note"),
    [(DATA.head(5), False), (pd.concat([DATA, DATA.head(2)]), False), (DATA.tail(3), True)],
    ids=["the first rows", "a forecast", "a new series"],
)
def test_a_term_that_reads_earlier_rows(rows, has_note):
    model = built("y ~ 0 + lag(x) + np.cumsum(z)")
    trace = trace_of(model, sigma=1, **{"lag(x)": 0.5, "np.cumsum(z)": 0.1})
    mean = 0.5 * np.r_[0, rows["x"][:-1]] + 0.1 * rows["z"].to_numpy().cumsum()
    assert chances(model, trace, 0, data=rows)[0] == pytest.approx(stats.norm.cdf(mean))
    notes = op.from_pymc(model, trace, event=lambda y: y > 0, data=rows).notes
    assert any("from `data` alone" in note for note in notes) == has_note


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:Constructing a Categorical")  # from pandas, in Bambi's `hsgp`
@pytest.mark.parametrize(
    ("formula", "family", "rows", "message"),
    [
        ("y ~ log(u)", "gaussian", DATA[["x"]], r"lacks the columns \['u'\]"),
        ("y ~ x", "gaussian", DATA.assign(x=DATA["x"].drop(4)), r"`x` is missing.*rows \[4\]"),
        ("y ~ (1|g)", "gaussian", DATA.assign(g=None), "not seen: the group None.*resample"),
        ("y ~ (0 + h|g)", "gaussian", DATA.assign(h="w"), r"levels \(w\) in 'h' are not present"),
        ("y ~ hsgp(x, by=h, m=4, c=2)", "gaussian", DATA.assign(h="w"), "no curve for it"),
        ("p(k, n) ~ x", "binomial", DATA.assign(n=7.5), "must be whole numbers"),
        ("grade ~ (1|g)", "categorical", DATA.assign(g="new"), "not seen.*from_trace"),
        ("grade ~ (0 + h|g)", "categorical", DATA, "not fitted.*as its design matrix has it"),
    ],
)
def test_rows_that_cannot_be_predicted(formula, family, rows, message):
    model = built(formula, family=family)
    with pytest.raises(ValueError, match=message):
        outcomes(model, trace_of(model), model.backend.model.observed_RVs[0] > 0, data=rows)


@pytest.mark.parametrize("name", ["design_matrix_without_intercept", "component"])
def test_a_private_name_that_has_gone(name, monkeypatch):
    model, trace = grouped()
    monkeypatch.delattr(model.backend.distributional_components["mu"], name)
    with pytest.raises(TypeError, match=f"lacks `{name}`.*from_trace"):
        chances(model, trace, 0)


@pytest.mark.parametrize("resample", ["1|g", pytest.param("1|g_offset", marks=pytest.mark.full)])
def test_a_swept_group_that_was_fitted_keeps_its_effect(resample):
    model = built("y ~ x + (1|g)")
    trace = trace_of(model, Intercept=0, x=0, sigma=1, _g=[-1, 0, 1], _g_sigma=2)
    data = pd.DataFrame({"x": [1.0], "g": ["a"]})
    waiting = op.from_pymc(model, trace, data=data, resample=resample)
    as_new = stats.norm.sf(1, 0, np.hypot(1, 2))
    for name, expected in [
        ("g", {"a": stats.norm.sf(2), "c": 0.5, "new": as_new}),
        ("x", {0.0: as_new}),
    ]:
        grid = {name: list(expected)}
        swept = op.sweep(waiting, grid, op.FixedSize(20_000), event=lambda y: y[:, 0] > 1, rng=1)
        for value, p in expected.items():
            (estimate,) = swept.sel(**{name: value}).values()
            error = 4 * np.sqrt(p * (1 - p) / 20_000)
            assert estimate.successes / 20_000 == pytest.approx(p, abs=error)


@pytest.mark.filterwarnings("ignore:Using .c.*is deprecated:FutureWarning")  # in Bambi 0.21
def test_the_counts_of_a_multinomial_go_by_the_first_columns_name():
    model = built("c(k, rest) ~ 1", family="multinomial")
    trace = trace_of(model, Intercept=0)
    assert_rate(outcomes(model, trace, lambda k: k[:, 0, 0] > 0, 5000), 1 - 0.5 ** DATA["n"][0])
