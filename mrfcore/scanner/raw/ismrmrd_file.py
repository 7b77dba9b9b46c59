"""The name under which `mrfcore show` imports `describe_raw`."""

from mrfcore.scanner.raw.formats import describe_raw

__all__ = ["describe_raw"]
