"""Linear filters, decision feedback, turbo equalization and joint detection."""
