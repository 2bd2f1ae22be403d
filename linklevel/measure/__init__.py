"""What is measured on a batch: tallies, estimators, intervals, peak power and distortion."""
