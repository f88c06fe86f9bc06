"""What can go wrong with a store."""

from ecgtasks._errors import EcgflowError


class DamagedStore(EcgflowError):
    """A stored file is missing, or is not what was written."""


class StoreUnwritable(EcgflowError):
    """The disk is full or read-only. No other record would fare better, so the run stops."""
