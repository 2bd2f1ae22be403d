"""Searching for the value at which a curve meets a target."""
