"""A link as a subject of the study engine: its keys, columns, labels and warnings."""
