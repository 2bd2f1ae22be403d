"""The three version numbers that stored results carry."""

VERSION = "0.2.0"

# The layout of a result folder. Raise it only together with a migration.
FORMAT = 2

# Part of every stored point's key. Raise it if all links would give other counts for a seed. Where
# only some do, give those a further entry in their key (study/point.py).
MODEL = 1
