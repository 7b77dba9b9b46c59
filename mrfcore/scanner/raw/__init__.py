"""Raw data, and its formats with one file for each."""

from mrfcore.scanner.raw.data import RawData

__all__ = ["RawData"]
