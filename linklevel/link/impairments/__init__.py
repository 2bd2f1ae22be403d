"""Each impairment is one file, with its blocks and its share of `Csi`, and an entry in `table`."""
