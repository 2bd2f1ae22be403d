"""Channel estimators, which work on the received pilots."""
