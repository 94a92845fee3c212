"""The README, the manual and the notebooks say what the product does."""

import builtins
import doctest
import inspect
import json
import operator
import os
import pydoc
import re
import runpy
import symtable
import types
from pathlib import Path
from unittest import mock

import numpydoc.validate
import pytest

import oddsplug as op
from support import Z

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
REFERENCE = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
PUBLIC = [
    name
    for name in (
        *dir(op),
        *(f"theory.{name}" for name in op.theory.__all__),
        *(f"adapters.{name}" for name in op.adapters.__all__),
    )
    if isinstance(operator.attrgetter(name)(op), type | types.FunctionType)
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.full
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.filterwarnings("ignore", "error::oddsplug.AssumptionWarning")
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(os.environ):
        runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    if page.name == "README.md":  # NUTS does not repeat to the digit on another machine
        for output in printed, *blocks(page, "console"):
            (row,) = re.findall(r"^direct +(\S+) +\S+ +(\S+) to (\S+)", output, re.M)
            estimate, low, high = map(float, row)
            assert low < estimate < high < 1.3 * low
            assert estimate == pytest.approx(3.829e-3, rel=Z * 0.025)
    for shown in blocks(page, "text"):
        assert " ".join(shown.split()) in " ".join(printed.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [
                heading.lower().replace(" ", "-").replace("'", "").rstrip("?")
                for heading in headings
            ]


def test_the_reference_lists_every_public_name():
    assert set(re.findall(r"^   ([\w.]+)$", REFERENCE, re.M)) == set(PUBLIC)


def documented_methods(name):
    """Those that the reference shows: the class's own, with a docstring."""
    members = vars(operator.attrgetter(name)(op)).items()
    own = [key for key, member in members if inspect.isroutine(member) and member.__doc__]
    return [f"{name}.{key}" for key in own if not key.startswith("_")]


@pytest.mark.parametrize("name", PUBLIC)
def test_numpydoc_accepts_the_docstrings(name):
    # The summary stands right after the quotes, as PEP 257 has it, and may say all there is.
    optional = {"GL01", "ES01"}
    no_examples = optional | {"SA01", "EX01"}
    if name.endswith("Warning"):
        optional = no_examples
    if name == "Strategy":  # a protocol has no constructor
        optional = optional | {"PR01"}
    for each, allowed in {
        name: optional,
        **dict.fromkeys(documented_methods(name), no_examples),
    }.items():
        errors = numpydoc.validate.validate(f"oddsplug.{each}")["errors"]
        assert not [(each, *error) for error in errors if error[0] not in allowed]


@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_imports_all_that_it_uses(name):
    """A reader copies it without the names of its module, which doctest would supply."""
    examples = doctest.DocTestParser().get_examples(operator.attrgetter(name)(op).__doc__)
    scope = symtable.symtable("".join(each.source for each in examples), name, "exec")
    names = (each for each in scope.get_symbols() if not each.is_local())
    assert {each.get_name() for each in names} <= set(dir(builtins))


@pytest.mark.parametrize("name", ["Estimate", "Plan", "Result", "Solution", "Sweep"])
def test_help_shows_no_private_constructor(name):
    shown = pydoc.render_doc(getattr(op, name), renderer=pydoc.plaintext)
    assert "__init__(self, /, *args, **kwargs)" in shown
    assert not re.findall(rf"\|  {name}\(|\b(?:Run|Totals|TraceErrorEstimator)\b", shown)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_is_stored_with_outputs_that_name_no_local_path(path):
    cells = [c for c in json.loads(path.read_bytes())["cells"] if c["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not re.findall(r"site-packages|ipykernel_\d|\.py:\d+|Traceback", json.dumps(outputs))


def test_the_manual_shows_the_plain_estimators_as_they_are():
    (shown,) = blocks(ROOT / "docs/development.md", "py")
    assert (ROOT / "oddsplug/_stats/basic.py").read_text(encoding="utf-8").endswith(shown)


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_the_manual_pastes_no_output(page):
    """The site makes it. Only the README, which no site shows, holds its own."""
    assert not blocks(page, "text") + blocks(page, "console")


def test_the_developers_page_names_only_files_that_exist():
    named = re.findall(r"`(_\w+/[\w/]+\.py)`", (ROOT / "docs/development.md").read_text("utf-8"))
    homes = ROOT / "oddsplug", ROOT / "integrations/oddsplug_pymc"
    assert named
    assert not [name for name in named if not any((home / name).is_file() for home in homes)]
