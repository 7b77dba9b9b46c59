"""Numerical phantoms, and the simulated scan of one."""
