"""Strategies: when to stop and what to report."""
