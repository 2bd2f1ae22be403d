"""What a receiver knows, and the filters, MSEs and capacity that follow from it."""
