"""From a batch of channels to its precoders, equalizer and feedback filter."""
