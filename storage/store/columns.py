"""Turn the stages' results into columns of the table of records."""

import json
from dataclasses import replace

from ecgtasks.classify.result import Analysis
from ecgtasks.compress.result import Compression
from ecgtasks.core.leads import distinct_names
from ecgtasks.core.patient import CartFigures, Patient
from ecgtasks.core.recording import Header
from ecgtasks.delineate.result import Delineation
from ecgtasks.diagnose.findings import finding_columns
from ecgtasks.diagnose.result import Diagnosis
from storage.store.rows import Row
from storage.store.schema import COLUMNS
from storage.store.tables import Value


def result_columns(
    analysis: Analysis, delineation: Delineation | None, diagnosis: Diagnosis | None
) -> dict[str, Value]:
    """Return the clinical figures of a record. These are the columns that a correction changes."""
    columns = {
        **vars(analysis.summary),
        **(vars(delineation.summary) if delineation else {}),
        **finding_columns(analysis, delineation, diagnosis),
    }
    return {name: value for name, value in columns.items() if name in COLUMNS}


def header_columns(header: Header) -> dict[str, Value]:
    """Return the columns that describe the analysed leads and the start of a recording."""
    return {
        "fs_hz": float(header.fs_hz),
        "leads": len(header.leads),
        "lead_names": "; ".join(distinct_names([lead.name for lead in header.leads])),
        "start_date": header.start_date.isoformat() if header.start_date else "",
        "start_time": header.start_time.isoformat() if header.start_time else "",
    }


def context_columns(header: Header) -> dict[str, Value]:
    """Return the patient's age and sex and the cart's figures, as far as the source gives them."""
    columns = vars(header.patient) | {f"cart_{name}": v for name, v in vars(header.cart).items()}
    return {name: value for name, value in columns.items() if value is not None}


def with_context_of(row: Row, header: Header) -> Header:
    """Undo `context_columns` for a header of release 1.1, which kept those in the row alone."""
    if header.context_to_json():
        return header
    cart = {name: row[f"cart_{name}"] for name in vars(CartFigures())}
    patient = Patient(row.age_years, row.sex or None)
    return replace(header, patient=patient, cart=CartFigures(**cart))


def archive_columns(compression: Compression | None, rounding_uv: float = 0) -> dict[str, Value]:
    """Return an archive's size and errors. Those of a carried-over .ecgz file are not known.

    `rounding_uv` is the largest error of reading the source, and is added to the codec's.
    """
    if compression is None:
        return {"target": "none"}
    errors = compression.errors
    return {
        "target": compression.target,
        "archive_bytes": compression.archive_bytes,
        "compression_ratio": compression.ratio,
        "prd_pct": max((error.prd_pct for error in errors), default=None),
        "prdn_pct": max((error.prdn_pct for error in errors), default=None),
        "worst_second_uv": max((e.worst_second_uv + rounding_uv for e in errors), default=None),
        "max_error_uv": max((error.max_uv + rounding_uv for error in errors), default=None),
        "lead_errors": json.dumps([[e.rms_uv, e.worst_second_uv, e.max_uv] for e in errors]),
    }
