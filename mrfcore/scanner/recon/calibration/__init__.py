"""What the readouts of `pulseq.calibration` measure: the gradient response, B0 and B1."""
