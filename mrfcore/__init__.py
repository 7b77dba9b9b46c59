"""mrfcore."""
