"""The science: arrays in, arrays out. Each subpackage is one stage."""

from ecgtasks._errors import EcgflowError

__all__ = ["EcgflowError"]
