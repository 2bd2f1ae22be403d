"""Results: their columns, their tables and the folder that stores them."""
