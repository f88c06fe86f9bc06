"""Read twelve leads: a probability and a statement for each diagnosis, and each lead's waves."""

from ecgtasks.diagnose.findings import interpretation
from ecgtasks.diagnose.result import Diagnosis, LeadAmplitudes, Statement
from ecgtasks.diagnose.settings import DiagnoseSettings
from ecgtasks.diagnose.stage import diagnose

__all__ = [
    "DiagnoseSettings",
    "Diagnosis",
    "LeadAmplitudes",
    "Statement",
    "diagnose",
    "interpretation",
]
