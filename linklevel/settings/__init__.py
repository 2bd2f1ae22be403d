"""`Link`, and the reading and checking of its values. Nothing heavy is imported here."""
