"""Bloch simulation of a Pulseq file: `reference` follows the equation, and `fast` is used."""
