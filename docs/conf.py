"""The settings of the site that `make docs` builds. It needs no network."""

import base64
import re
import shutil
from pathlib import Path

import nbformat
from sphinx.application import Sphinx

import oddsplug

DOCS = Path(__file__).parent

project = "oddsplug"
release = oddsplug.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_excludepatterns = ["notebooks/*"]  # `make notebooks` stores their outputs
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_output_stderr = "remove"  # samplers' logs, and warnings that the results repeat
nb_merge_streams = True

# As in a script, a page shows only what it prints or plots.
PAGE_HEADER = """\
---
file_format: mystnb
kernelspec: {name: python3}
---
"""
PAGE_SETUP = """\
```{code-cell}
:tags: [remove-cell]
%config InteractiveShell.ast_node_interactivity = "none"
```

"""

default_role = "py:obj"  # so that `estimate` in a docstring links to its page
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_inherit_docstrings = False
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False
# These would be one file on a disk that ignores case.
autosummary_filename_map = {
    f"oddsplug.{name}": f"oddsplug.{name}-class" for name in ("Estimate", "Plan", "Sweep")
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = False
html_sidebars: dict[str, list[str]] = {"start": [], "development": []}
html_theme_options = {"header_links_before_dropdown": 6}


def copy_notebooks() -> None:
    """Sphinx reads only this folder. Each copy gets its notebook's first plot as a thumbnail."""
    (DOCS / "notebooks").mkdir(exist_ok=True)
    for path in DOCS.parent.glob("notebooks/*.ipynb"):
        copy = Path(shutil.copy(path, DOCS / "notebooks"))
        cells = nbformat.read(path, as_version=4).cells
        shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
        plot = next(data["image/png"] for data in shown if "image/png" in data)
        copy.with_suffix(".png").write_bytes(base64.b64decode(plot))


def link_to_copies(app: Sphinx, page: str, source: list[str]) -> None:
    """The pages link to ../notebooks, so that their links also work in the repository."""
    text = source[0].replace("](../notebooks/", "](notebooks/")
    if page == "gallery":
        text = re.sub(r"\[(.*)]\((.*)\.ipynb\)", r"[![](\2.png)\1](\2.ipynb)", text)
    source[0] = text


def run_examples(app: Sphinx, page: str, source: list[str]) -> None:
    """Turn a page with `python` blocks into a notebook, so that the site shows their output."""
    if page.startswith("notebooks/") or "```python\n" not in source[0]:
        return
    text = source[0].replace("```python\n", PAGE_SETUP + "```python\n", 1)
    source[0] = PAGE_HEADER + text.replace("```python\n", "```{code-cell}\n")


def setup(app: Sphinx) -> None:
    copy_notebooks()
    app.connect("source-read", link_to_copies)
    app.connect("source-read", run_examples)
