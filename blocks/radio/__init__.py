"""What lies between two basebands: prefix, amplifier, channel, offset and pilots."""
