"""Frames as they are on the air, and how a receiver finds their start, their slot and their CFO."""
