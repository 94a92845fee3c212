"""Execute every notebook, or those that are named. With --save, store the outputs in place."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
CELL_SECONDS = 300  # against a hang


def main(names, save):
    for path in [FOLDER / name for name in names] or sorted(FOLDER.glob("*.ipynb")):
        began, notebook = time.monotonic(), nbformat.read(path, as_version=4)
        client = NotebookClient(notebook, timeout=CELL_SECONDS, record_timing=False)
        client.execute(cwd=FOLDER)
        print(f"{path.name}: {time.monotonic() - began:.0f} s", flush=True)
        if save:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main([each for each in sys.argv[1:] if each != "--save"], save="--save" in sys.argv)
