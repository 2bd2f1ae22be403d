"""The three version numbers that stored results carry."""

VERSION = "0.5.0"

# The layout of a result folder. Raise it only together with a migration.
FORMAT = 5

# Part of every stored point's key. Raise it if all links would give other counts for a seed. Where
# only some do, list those in corrections.py.
MODEL = 1
