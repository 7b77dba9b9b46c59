"""Checks that the maps can be trusted. Each names a cause and a remedy: see docs/checks.md.

readouts  what needs no model: the signature, missing readouts and dead coils
centre    the signal's time course at the centre of k-space, against the dictionary
residual  the samples against the reconstruction, by readout, coil and radius
matches   whether the voxels have a T1 and a T2 at all
"""
