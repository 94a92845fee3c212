"""All that exists only for an older release."""
