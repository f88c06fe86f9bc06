"""Write a recording as CSV: a time in seconds, and each lead in millivolts."""

import csv
import io
from math import ceil, isclose, log10
from pathlib import Path

import numpy as np

from ecgtasks.core.blocks import block_spans
from ecgtasks.core.leads import distinct_names
from ecgtasks.core.recording import MISSING, Lead, Recording
from storage.export.cells import as_text
from storage.export.files import new_file
from storage.names import printable

TIME_DECIMALS = 7  # a thousandth of a sample at 10 kHz


def write_csv(path: Path, recording: Recording) -> None:
    """Write `path` whole, making its folder. A missing sample is an empty cell."""
    import pyarrow as pa
    import pyarrow.csv

    header, titles = recording.header, io.StringIO()
    leads = [lead.name for lead in header.leads]
    leads = leads if len(set(leads)) == len(leads) else list(distinct_names(leads))
    names = ["time (s)", *(as_text(f"{printable(lead)} (mV)") for lead in leads)]
    csv.writer(titles, lineterminator="\n").writerow(names)
    options = pyarrow.csv.WriteOptions(include_header=False)
    with new_file(path) as file:
        file.write(titles.getvalue().encode())
        for start, stop in block_spans(header):
            columns = [pa.array((np.arange(start, stop) / header.fs_hz).round(TIME_DECIMALS))]
            for lead, values in zip(header.leads, recording.read(start, stop).T, strict=True):
                signal_mv = ((values - float(lead.baseline)) * lead.step_mv).round(_decimals(lead))
                columns.append(pa.array(signal_mv + 0.0, mask=values == MISSING))  # never "-0"
            rows = pa.BufferOutputStream()
            pyarrow.csv.write_csv(pa.table(columns, names=names), rows, options)
            file.write(rows.getvalue())


def _decimals(lead: Lead) -> int:
    """Return the decimals that write every step exactly, or else to a hundredth of a step."""
    most = max(ceil(2 - log10(abs(lead.step_mv))), 0)
    parts = (lead.step_mv, lead.baseline * lead.step_mv)
    exact = (n for n in range(most) if all(isclose(round(part, n), part) for part in parts))
    return next(exact, most)
