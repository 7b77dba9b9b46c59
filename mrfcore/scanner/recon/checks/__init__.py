"""Checks that the maps can be trusted. Each names a cause and a remedy: see docs/checks.md.

readouts  the raw data against the Pulseq file: its shape, its signature and empty readouts
receiver  what needs no model: noise alone, dead coils and spikes
centre    the signal's time course at the centre of k-space, against the dictionary
residual  the samples against the reconstruction, by radius and by readout
delay     a gradient delay that is still in the samples
matches   whether the voxels have a T1 and a T2 at all
"""
