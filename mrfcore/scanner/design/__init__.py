"""The cost of the scan that a scanner plays, and the search for its best sequence."""
