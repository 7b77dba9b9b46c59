"""Write, read and check a Pulseq file."""
