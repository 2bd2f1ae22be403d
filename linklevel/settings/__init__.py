"""The settings, what they resolve into, and which can go together. None of it is slow to import."""
