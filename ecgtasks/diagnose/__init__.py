"""Read twelve leads: a probability and a statement for each diagnosis, and each lead's waves."""

from ecgtasks.diagnose.findings import finding_columns, interpretation
from ecgtasks.diagnose.result import Diagnosis, LeadAmplitudes, Statement
from ecgtasks.diagnose.settings import DiagnoseSettings

__all__ = [
    "DiagnoseSettings",
    "Diagnosis",
    "LeadAmplitudes",
    "Statement",
    "finding_columns",
    "interpretation",
]
