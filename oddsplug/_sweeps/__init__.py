"""Runs at many values of a model's parameters: a curve, or the level that meets a target."""
