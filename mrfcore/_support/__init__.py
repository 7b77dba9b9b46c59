"""What several folders share. It is private, and imports nothing else of mrfcore."""
