"""Maps as values and as files: those that are made, and the field maps that are given."""
