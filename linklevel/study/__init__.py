"""Sweeps of links: what to run, running it, and storing what was counted."""
