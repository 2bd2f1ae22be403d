"""The settings, and the reading and checking of their values. Nothing heavy is imported here."""
