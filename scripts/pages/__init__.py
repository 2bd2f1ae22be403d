"""For each page of the manual, what makes its figures and tables."""
