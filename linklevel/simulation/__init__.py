"""A batch of frames: draw bits and channels, build the nodes, and call them in order."""
