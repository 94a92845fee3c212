"""The checks on users' draws and events."""
