"""What a sweep and a search have in common, as experiments for the runner."""

from oddsplug._util.warnings import PendingWarning


class AtManyPoints:
    def warnings_so_far(self) -> list[PendingWarning]:
        """None, as each warning is given once at the end, with all its points."""
        return []

    def way_to_go_on(self) -> str:
        return (
            "oddsplug kept the draws at every point in this exception's `partial_result`. A seeded "
            "simulator would meet the same draw again, so first mend the cause, and leave the "
            "earlier draws as they were. Then run the call again, on its `checkpoint` if it has "
            "one. For `sweep`, `partial_result.save(path)` writes one."
        )
