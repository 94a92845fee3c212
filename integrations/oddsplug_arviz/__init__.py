"""Results as ArviZ containers.

PYTEST_DONT_REWRITE: pytest would warn if this was imported before it loads our plugin.
"""

from oddsplug_arviz._convert import to_arviz

__all__ = ["to_arviz"]
