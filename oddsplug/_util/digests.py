"""The digest of an array. Files hold these, so it must never change."""

from __future__ import annotations

import hashlib

import numpy as np

from oddsplug._util.typing import Array


def array_digest(array: Array) -> str:
    digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:32]
