"""A batch of frames on its way through a link: its draws, its design and the user's blocks."""
