"""Fast implementations of `physics`. Start at `matcher`, and read docs/fast.md for an overview."""
