"""Running points: their keys, their tasks and the workers."""
