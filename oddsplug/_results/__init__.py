"""What a run leaves behind: its state, its estimates, their display and their storage."""
