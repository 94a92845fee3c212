"""All that exists only for an older release: its files, pickles, fingerprints and draws."""
