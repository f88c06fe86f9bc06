"""What a store holds, as data: a record's outputs, and the columns of the table of records.

Each column is declared once, as a field of a class. The stages' own result classes supply most of
them, so a new field there needs nothing here but a line in `MEANINGS`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import NoneType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from ecgtasks.classify.result import Analysis, Figures, Labelling
from ecgtasks.compress.result import Compression
from ecgtasks.core.recording import Signal
from ecgtasks.delineate.result import Delineation, Marking, Measurements
from ecgtasks.denoise.record import Cleaning, Removed
from ecgtasks.detect.record import BlockDetection
from ecgtasks.diagnose.result import Diagnosis, Reading

# The type of each output. Most are named after their stage; see `stages.stage_of`.
OUTPUTS: dict[str, Any] = {
    "detect": tuple[BlockDetection, ...],
    "denoise": Cleaning,
    "labels": Labelling,  # the evidence that "classify" is concluded from
    "classify": Analysis,
    "marks": Marking,  # likewise for "delineate"
    "delineate": Delineation,
    "reading": Reading,  # and for "diagnose"
    "diagnose": Diagnosis,
    "compress": Compression,
    "restored": Signal,  # the excerpt of `Cleaning`, as the archive restores it
}
# Outputs too large for memory. Each has an array to itself, and is made with another output.
CLEAN, ARCHIVE = "clean", "archive"
BULK_OF = {"denoise": CLEAN, "compress": ARCHIVE}
ROW = "row"  # beside the names of outputs: the row that makes an entry a result


@dataclass(frozen=True)
class Column:
    """One column of a table."""

    name: str
    type: type
    description: str

    @property
    def units(self) -> str:
        """The units that the end of the name stands for, as UDUNITS spells them; empty if none."""
        return "" if self.type is str else _UNITS.get(self.name.rpartition("_")[2], "")


_UNITS = {
    "s": "s",
    "ms": "ms",
    "ms2": "ms2",
    "years": "year",
    "hz": "Hz",
    "bpm": "min-1",
    "uv": "uV",
    "mv": "mV",
    "deg": "degree",
    "pct": "percent",
    "nu": "percent",
    "bytes": "byte",
}


# The descriptions of the columns that come from the stages' result classes.
MEANINGS = {
    "duration_s": "Length",
    "usable_s": "Time with a usable signal",
    "noisy_s": "Time too noisy to find beats in",
    "no_signal_s": "Time with missing, constant or saturated samples",
    "beats": "Beats found",
    "n_beats": "Normal and bundle branch block beats",
    "s_beats": "Supraventricular premature and escape beats",
    "v_beats": "Ventricular beats",
    "f_beats": "Fusion beats",
    "q_beats": "Paced and unclassifiable beats",
    **{f"{c}_burden_pct": f"{c.upper()} beats as a share of all" for c in "nsvfq"},
    "lowest_rate_bpm": "Lowest heart rate",
    "lowest_rate_at_s": "When it was, from the record's start",
    "mean_rate_bpm": "Mean heart rate over usable time",
    "highest_rate_bpm": "Highest heart rate",
    "highest_rate_at_s": "When it was, from the record's start",
    "longest_pause_s": "Longest usable time without a beat",
    "longest_pause_at_s": "When it began, from the record's start",
    "pauses": "Number of pauses",
    "asystoles": "Number of possible asystoles",
    "vt_episodes": "Episodes of ventricular tachycardia",
    "vf_s": "Time in ventricular flutter or fibrillation",
    "af_s": "Time in atrial fibrillation",
    "af_burden_pct": "The same, as a share of usable time",
    "af_episodes": "Episodes of atrial fibrillation",
    "af_episodes_30s": "Those of 30 s or more",
    "sdnn_ms": "Standard deviation of normal-to-normal (NN) intervals",
    "sdann_ms": "Standard deviation of their five-minute means",
    "rmssd_ms": "RMS of differences between successive NN intervals",
    "pnn50_pct": "Share of those differences over 50 ms",
    "lf_ms2": "Power of NN intervals at 0.04 to 0.15 Hz",
    "hf_ms2": "Power of NN intervals at 0.15 to 0.4 Hz",
    "flutter_s": "Time in atrial flutter",
    "flutter_burden_pct": "The same, as a share of usable time",
    "svt_episodes": "Episodes of sustained supraventricular tachycardia",
    "paced_s": "Time in paced rhythm",
    "sd1_ms": "Width of the Poincaré plot of NN intervals",
    "sd2_ms": "Its length",
    "triangular_index": "NN intervals over the count in their fullest 1/128 s bin",
    "dfa_alpha1": "Short-term scaling of NN intervals, over 4 to 16 beats",
    "vlf_ms2": "Power of NN intervals at 0.0033 to 0.04 Hz",
    "lf_hf_ratio": "LF power over HF power",
    "lf_nu": "LF power in normalised units: a percentage of LF and HF together",
    "hf_nu": "HF power, likewise",
    "sample_entropy": "Sample entropy of NN intervals, the mean over five-minute segments",
    "intervals_left_out_pct": "Share of RR intervals that are not NN, and so left out of HRV",
    "p_ms": "P duration, the median of the dominant beats",
    "pr_ms": "PR interval, likewise",
    "qrs_ms": "QRS duration",
    "qt_ms": "QT interval",
    "qtc_ms": "QT corrected by Fridericia's formula",
    "qtc_bazett_ms": "QT corrected by Bazett's formula",
    "p_axis_deg": "Frontal axis of the P wave",
    "qrs_axis_deg": "Frontal axis of the QRS",
    "t_axis_deg": "Frontal axis of the T wave",
    "pr_beats": "Beats behind the P duration and the PR interval",
    "qrs_beats": "Beats behind the QRS duration",
    "qt_beats": "Beats behind the QT interval",
    "wander_uv": "RMS of the baseline removed, about each lead's mean",
    "noise_uv": "RMS of the noise removed, hum aside",
    "hum_uv": "RMS of the mains hum removed",
    "hum_hz": "Its frequency, if any was found",
}


class RecordDescription:
    """What a record is, and what became of it."""

    record: Annotated[str, "The record's id: its path under the source, without the extension"]
    status: Annotated[str, "ok, failed, or skipped for a file that holds no ECG"]
    message: Annotated[str, "Why the record failed or was skipped, or its warnings"]
    current: Annotated[bool, "False for an earlier recording or archive, kept as id@key"]
    duplicate: Annotated[bool, "True for a further copy of a recording; leave it out of totals"]
    source_path: Annotated[str, "The record's main file, under the source"]
    format: Annotated[str, "The source's file format"]
    fs_hz: Annotated[float, "Sampling rate"]
    leads: Annotated[int, "Number of ECG leads"]
    lead_names: Annotated[str, "Their names, separated by semicolons"]
    left_out: Annotated[str, "Channels that were neither analysed nor archived"]
    start_date: Annotated[str, "Date of the first sample, ISO 8601, if the source gives it"]
    start_time: Annotated[str, "Clock time of the first sample, if the source gives it"]


class ArchiveColumns:
    """The size and the errors of a record's archive."""

    target: Annotated[str, "The compression target"]
    original_bytes: Annotated[int, "Samples times the source's resolution"]
    archive_bytes: Annotated[int | None, "Size of the .ecgz archive"]
    compression_ratio: Annotated[float | None, "The first divided by the second"]
    prd_pct: Annotated[float | None, "PRD of the worst lead, on stored values with their offset"]
    prdn_pct: Annotated[float | None, "PRD of the worst lead, with its mean removed"]
    worst_second_uv: Annotated[float | None, "Largest RMS error of any second of any lead"]
    max_error_uv: Annotated[float | None, "Largest error of any sample"]


class FindingColumns:
    """What was found in a record, in short."""

    findings: Annotated[str, "Every abnormality, most serious first, separated by semicolons"]
    confidences: Annotated[str, "kind=0.93 for each kind that is stated; a rhythm's best episode"]


class GapColumns:
    """What was not looked for in a record. `ecgtasks.findings.gaps` spells it out."""

    not_examined: Annotated[str, "Why some kinds were not looked for, as codes; none if all were"]


class ContextColumns:
    """What the source says of the patient, and what the cart measured."""

    age_years: Annotated[float | None, "The patient's age, if the source gives it"]
    sex: Annotated[str, "female or male, if the source gives it"]
    cart_rate_bpm: Annotated[float | None, "Heart rate, as the cart measured it"]
    cart_pr_ms: Annotated[float | None, "The cart's PR interval"]
    cart_qrs_ms: Annotated[float | None, "The cart's QRS duration"]
    cart_qt_ms: Annotated[float | None, "The cart's QT interval"]
    cart_qtc_ms: Annotated[float | None, "The cart's corrected QT interval"]
    cart_p_axis_deg: Annotated[float | None, "The cart's P axis"]
    cart_qrs_axis_deg: Annotated[float | None, "The cart's QRS axis"]
    cart_t_axis_deg: Annotated[float | None, "The cart's T axis"]


class ReviewColumns:
    """What people have corrected in a record. Runs leave these blank, and reading fills them in."""

    corrections: Annotated[int | None, "Corrections in force"]
    corrections_unapplied: Annotated[int | None, "Corrections that no longer fit the results"]
    corrected_beats: Annotated[int | None, "Beats that were relabelled, added or deleted"]
    reviewed_by: Annotated[str, "Who marked the record as reviewed"]
    reviewed_at: Annotated[str, "When they did, ISO 8601"]
    conclusion: Annotated[str, "The reviewer's conclusion"]


class RunColumns:
    """When a record's results were made, and whether they still stand."""

    superseded: Annotated[bool, "True for an earlier reading of a file; it is also a duplicate"]
    run: Annotated[str, "The id of the run that made its results, which is its UTC time"]


class ResultColumns(
    RecordDescription,
    Figures,
    Removed,
    ArchiveColumns,
    Measurements,
    FindingColumns,
    GapColumns,
    ContextColumns,
    ReviewColumns,
    RunColumns,
):
    """Everything that users see of a record. This gives the attributes of `Row` their types."""


class OriginColumns:
    """Where a record was found, and the fingerprints by which it is recognised again."""

    name: Annotated[str, "The id that the source gives the record, without any @key"]
    source: Annotated[str, "The source that it was last found in"]
    source_url: Annotated[str, "Its main file"]
    not_archived: Annotated[str, "What its files hold besides channels and events"]
    unread: Annotated[str, "Other files that are named after it, such as its annotations"]
    files: Annotated[str, "Digest of its files' sizes and times"]
    stamp: Annotated[str, "Digest of those, and of how the files were read"]
    file_hint: Annotated[str, "Digest of its largest file's size and time, which a move keeps"]
    read_with: Annotated[str, "JSON: the settings for reading it"]
    samples: Annotated[str, "Digest of its samples, rate and scales"]
    content: Annotated[str, "Digest of those, and of its lead names, start and comments"]
    lead_digests: Annotated[str, "Digest of each lead's stored values alone, separated by spaces"]
    family: Annotated[str, "A label that the different readings of one file share; else empty"]
    events: Annotated[str, "Digest of the events that came with it; empty if none did"]
    read_warnings: Annotated[str, "The warnings of its reader, which are part of `message`"]
    rounding_uv: Annotated[float | None, "Largest error of rounding its values to whole steps"]
    seen: Annotated[str, "The last run that found these samples in the source"]


class StorageColumns:
    """How a record's results were made, and where in the store they lie."""

    key: Annotated[str, "What follows the @ when a later result takes the name"]
    made_with: Annotated[str, "JSON: each stage's settings, version and models"]
    lead_errors: Annotated[str, "JSON: each lead's RMS, worst-second and largest error in uV"]
    result: Annotated[str, "Its entry: a part, a slash and a position in it"]
    outputs: Annotated[str, "The outputs in that entry; then `;entry:outputs` for those elsewhere"]


def columns_of(fields: type, without: Iterable[str] = ()) -> tuple[Column, ...]:
    """Return a column for each field of a class that holds only numbers and text."""
    hints = get_type_hints(fields, include_extras=True)
    return tuple(_column(name, hint) for name, hint in hints.items() if name not in without)


def _column(name: str, hint: Any) -> Column:
    hint, meaning = get_args(hint) if get_origin(hint) is Annotated else (hint, MEANINGS.get(name))
    known_type = next(kind for kind in get_args(hint) or [hint] if kind is not NoneType)
    return Column(name, known_type, meaning or "")


def _split_after(name: str, columns: Sequence[Column]) -> tuple[Sequence[Column], Sequence[Column]]:
    stop = 1 + [column.name for column in columns].index(name)
    return columns[:stop], columns[stop:]


CONTEXT_COLUMNS = columns_of(ContextColumns)
# New columns go at the end of each table, so that those of earlier releases keep their positions.
_RHYTHM_1_0, _RHYTHM_LATER = _split_after("hf_ms2", columns_of(Figures, without=["start_s"]))
_RHYTHM_1_1, _RHYTHM_1_2 = _split_after("dfa_alpha1", _RHYTHM_LATER)
_WAVES_1_1, _WAVES_1_2 = _split_after("qt_beats", columns_of(Measurements))
FIGURE_COLUMNS = (*_RHYTHM_1_0, *_RHYTHM_1_1, *_WAVES_1_1, *_RHYTHM_1_2, *_WAVES_1_2)
RECORD_COLUMNS = (
    *columns_of(RecordDescription),
    *_RHYTHM_1_0,
    *columns_of(Removed),
    *columns_of(ArchiveColumns),
    *_RHYTHM_1_1,
    *_WAVES_1_1,
    *columns_of(FindingColumns),
    *CONTEXT_COLUMNS,
    *_RHYTHM_1_2,
    *_WAVES_1_2,
    *columns_of(GapColumns),
    *columns_of(ReviewColumns),
    *columns_of(RunColumns),
)
# These depend on where and when a record was processed, so exports leave them out.
BOOKKEEPING_COLUMNS = columns_of(OriginColumns) + columns_of(StorageColumns)
COLUMNS = {column.name: column for column in RECORD_COLUMNS + BOOKKEEPING_COLUMNS}
