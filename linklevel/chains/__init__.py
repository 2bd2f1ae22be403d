"""The blocks of each node, in order."""
