"""Samples out and samples in: a link's waveform as a file, and the decoding of a recording."""
