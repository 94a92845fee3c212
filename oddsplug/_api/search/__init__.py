"""`solve`: the search for the level at which p meets a target."""
