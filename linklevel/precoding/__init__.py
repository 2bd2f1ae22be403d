"""From a batch of channels to its precoders, and to the whole design."""
