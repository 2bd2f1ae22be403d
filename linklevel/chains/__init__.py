"""The blocks of each node, in order, and a batch of frames on its way through them."""
