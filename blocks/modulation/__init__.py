"""Between bits and symbols, and between subcarriers and samples."""
