"""Channel files: our own layout, and importing those of others."""
