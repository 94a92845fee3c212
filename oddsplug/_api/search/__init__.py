"""`solve`: the search for the root, at which p meets a target."""
