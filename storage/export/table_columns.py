"""The columns of the exported tables. docs/tables.md gives them as a data dictionary."""

from ecgtasks.delineate.result import INTERVALS, MARKS
from storage.store.schema import FIGURE_COLUMNS, RECORD_COLUMNS, Column

_RECORD = Column("record", str, "The record's id")
_START = Column("start_s", float, "When it began, from the record's start")
_CLOCK = Column("clock_time", str, "The same as a time of day, if the record's start is known")
_CONFIDENCE = Column("confidence", float, "The chance, from 0 to 1, that an expert would agree")
_MARKS = (
    *("Onset of its P wave", "Peak of its P wave", "End of its P wave"),
    *("Onset of its QRS", "End of its QRS", "Peak of its T wave", "End of its T wave"),
)
_INTERVALS = ("Its P duration", "Its PR interval", "Its QRS duration", "Its QT interval")

TABLES: dict[str, tuple[Column, ...]] = {
    "records": RECORD_COLUMNS,
    "beats": (
        _RECORD,
        Column("sample", int, "The sample of the QRS peak, counted from 0"),
        Column("time_s", float, "The same, in seconds from the record's start"),
        Column("label", str, "The beat's class: N, S, V, F or Q"),
        Column("rr_s", float, "Time since the beat before; empty across unusable time or VF"),
        Column("shape_group", int, "Its morphology cluster in this record, 0 being the largest"),
        *(Column(f"{mark}_s", float, text) for mark, text in zip(MARKS, _MARKS, strict=True)),
        *(Column(name, float, text) for name, text in zip(INTERVALS, _INTERVALS, strict=True)),
        Column("dominant", bool, "Whether it is one of the beats behind the record's intervals"),
        Column("st_uv", str, "Its ST level in each lead that can be read, as in II=-20;V5=40"),
        Column("machine_label", str, "Its class before any correction; empty if it was added"),
        Column("labelled_by", str, "machine; hand; or similar, if it followed a similar beat"),
    ),
    "episodes": (
        _RECORD,
        Column("kind", str, "The kind of episode, or of unusable stretch"),
        _START,
        _CLOCK,
        Column("end_s", float, "When it ended, from the record's start"),
        Column("duration_s", float, "Length"),
        Column("rate_bpm", float, "Its rate, where it has one"),
        _CONFIDENCE,
        Column("lead", str, "For an ST episode, the lead that moved furthest"),
        Column("peak_uv", float, "Its largest change from the patient's own ST level"),
        Column("corrected", bool, "Whether a correction made it, or changed its span"),
    ),
    "hours": (_RECORD, _START, _CLOCK, *FIGURE_COLUMNS),
    "findings": (
        _RECORD,
        Column("kind", str, "The finding, as in the column `findings` of the records"),
        _CONFIDENCE,
        Column("detail", str, "The evidence in a few words, or the leads concerned"),
    ),
    "diagnoses": (
        _RECORD,
        Column("kind", str, "A kind that was looked for in this record"),
        Column("probability", float, "The chance, from 0 to 1, that an expert would state it"),
        Column("stated", bool, "Whether it is stated"),
        Column("evidence", str, "The measurements that bear on it"),
    ),
    "leads": (
        _RECORD,
        Column("lead", str, "A lead whose median beat could be read"),
        Column("p_uv", float, "The P wave's larger peak, up or down; empty without P waves"),
        Column("q_uv", float, "The Q wave or QS complex: negative, or 0 for none"),
        Column("r_uv", float, "The tallest R wave, or 0 for none"),
        Column("s_uv", float, "The deepest S wave: negative, or 0 for none"),
        Column("j_uv", float, "The level at the J point, where the QRS ends"),
        Column("st_uv", float, "The level `st_point_ms` after the J point"),
        Column("t_uv", float, "The T wave's larger peak, up or down"),
        Column("q_ms", float, "The Q wave's duration"),
    ),
}
PHASE_COLUMNS = (
    _RECORD,
    Column("phase", str, "The phase's name"),
    _START,
    Column("end_s", float, "When it ended, from the record's start"),
    _CLOCK,
    Column("breathing_rate_per_min", float, "Breaths a minute, derived from the ECG"),
    *FIGURE_COLUMNS,
)
