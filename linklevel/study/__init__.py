"""The engine: sweeps, stopping, storing, workers and searches, for any `Subject`.

It knows nothing of links.
"""
