"""`load`: a result or a sweep from its file."""

from __future__ import annotations

import os

from oddsplug._engine.files import storage
from oddsplug._results.result import Result
from oddsplug._results.sweep import Sweep


def load(path: str | os.PathLike[str]) -> Result | Sweep:
    """Read a saved result, a saved sweep or a checkpoint.

    The file is JSON, and no code in it is run. Files from every earlier release open.

    Parameters
    ----------
    path : str or os.PathLike
        A file that `save` or `checkpoint=` wrote.

    Returns
    -------
    Result or Sweep
        A `Sweep` if `sweep` or `solve` wrote the file.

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
    return Sweep._of(saved) if saved.points else Result(saved.members[0].run, saved.notes)
