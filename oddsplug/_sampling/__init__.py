"""The sampling loop, and the streams that feed it."""
