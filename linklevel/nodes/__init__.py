"""The transmitter, the relay and the receiver, which users hold and which `simulate` runs."""
