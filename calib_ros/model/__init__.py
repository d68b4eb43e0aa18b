"""One model of the cell: its frames, the parts that own parameters, and the kinds of reading."""
