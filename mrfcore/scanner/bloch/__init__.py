"""Bloch simulation of a Pulseq file: a `reference` and a `fast` implementation."""
