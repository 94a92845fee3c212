"""`load`: a result, a sweep or a solution from its file."""

from __future__ import annotations

import os

from oddsplug._engine.files import storage
from oddsplug._results.result import Result
from oddsplug._results.solution import Solution
from oddsplug._results.sweep import Sweep


def load(path: str | os.PathLike[str]) -> Result | Sweep | Solution:
    """Read a saved result, sweep or solution, or a checkpoint.

    The file is JSON, and no code in it is run. Files from every earlier release open.

    Parameters
    ----------
    path : str or os.PathLike
        A file that `save` or `checkpoint=` wrote.

    Returns
    -------
    Result, Sweep or Solution
        What was saved. The checkpoint of `sweep` or `solve` gives a `Sweep`.

    Raises
    ------
    ValueError
        If the file is damaged, is not from oddsplug, or is from a newer release.

    See Also
    --------
    resume : Continue an unfinished run.

    Examples
    --------
    >>> import tempfile
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.random(size) < 0.3, rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/run.json")
    ...     op.load(f"{folder}/run.json") == result
    True
    """
    saved = storage.read(storage.as_path(path))
    if saved.search is not None and "solution" in saved.search:
        return Solution._of(saved)
    return Sweep._of(saved) if saved.points else Result(saved.members[0].run, saved.notes)
