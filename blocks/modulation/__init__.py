"""Between bits and symbols, and between tones and samples."""
