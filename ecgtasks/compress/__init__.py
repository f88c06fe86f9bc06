"""Compression with a promised error, into the self-contained `.ecgz` format."""

from ecgtasks.compress._arrays import compress, decompress
from ecgtasks.compress._settings import CompressSettings

__all__ = ["CompressSettings", "compress", "decompress"]
