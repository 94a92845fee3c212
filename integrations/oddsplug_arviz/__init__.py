"""Results as ArviZ containers."""

from oddsplug_arviz._convert import to_arviz

__all__ = ["to_arviz"]
