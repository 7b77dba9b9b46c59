"""Comparing the maps of a vial phantom with a table of reference values."""
