"""The ways in which work ends without a result."""

from ecgtasks.core.errors import EcgflowError


class ClusterFault(EcgflowError):
    """No more work can be done: the scheduler or all the workers are gone, or are unfit."""


class RunStopped(EcgflowError):
    """The work began, but the store or the cluster gave out. Finished records are kept."""


class NothingYet(EcgflowError):
    """No recording has arrived so far, which is no fault in a scheduled run."""


class WorkerLost(Exception):
    """The worker died or hung during this call. The others carry on."""


class TryAgain(Exception):
    """Some records of a batch had a failure that a retry may cure."""
