"""From a design to blocks, and a batch of frames through them."""
