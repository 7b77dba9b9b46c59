"""The cost of the scan that is really played. Nothing here is needed for the paper."""
