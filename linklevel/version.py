"""The three version numbers that stored results carry."""

VERSION = "0.1.0"

# The layout of a result folder. Raise it only together with a migration.
FORMAT = 1

# Part of every stored point's key. Raise it whenever the same settings and seed would give other
# counts (a corrected result, another random stream or batch size), so that old and new never mix.
MODEL = 1
