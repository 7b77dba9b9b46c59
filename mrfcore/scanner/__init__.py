"""The extension for a real scan. Nothing here is needed for the paper, or loaded by it.

sequence -> pulseq -> scanner, or phantom -> raw -> recon -> images

`bloch` simulates a Pulseq file, and `design` optimises a sequence for that whole path.
"""
