"""Adapters that turn a source of draws into batches of booleans."""
