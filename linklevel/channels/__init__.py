"""Where the taps of each hop come from, and what the nodes know of them."""
