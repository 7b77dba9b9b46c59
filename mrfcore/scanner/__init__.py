"""The scan that is really played: build a Pulseq program, play it, scan a head, reconstruct.

Nothing here is needed for the paper.
"""
