"""The fast evaluation path. docs/fast.md explains the method."""
