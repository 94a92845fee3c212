"""The sampling loop, and the streams that it reads."""
