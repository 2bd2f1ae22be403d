"""The result folder, and the keys under which it holds counts."""
