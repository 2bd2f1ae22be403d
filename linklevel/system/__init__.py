"""What a link's settings resolve into: a network, a grid, a waveform and a code."""
