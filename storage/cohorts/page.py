"""The cohort's page: tables of the groups and visits, box plots, and one patient's median beats."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.leads import common_names
from ecgtasks.delineate.alignment import aligned_beat_mv
from storage.cohorts.comparing import VisitSummary
from storage.cohorts.joining import Cohort
from storage.cohorts.labels import plain_label
from storage.cohorts.measuring import FLAG_TITLES, MEASUREMENTS, QTC, Visits
from storage.names import quoted
from storage.reading import Store
from storage.report.drawing import charts
from storage.report.drawing.charts import Axis, Chart, Layer
from storage.report.templating import fill
from storage.store import DamagedStore

MOST_PROBLEMS = 100  # on the page; left_out.csv has them all
MOST_DOTS = 40  # a group of up to this many patients has a dot for each
WHISKER_IQRS = 1.5
BEAT_TIMES_S = np.arange(-0.3, 0.6, 0.002)  # from the onset of the QRS
MOST_BEATS, MOST_LEADS, BEAT_STYLES = 24, 12, 6


@dataclass(frozen=True)
class Box:
    """One group's box plot, in percent of the axis."""

    whiskers: tuple[float, float]
    quartiles: tuple[float, float, float]
    dots: list[float]


@dataclass(frozen=True)
class Overlay:
    """One patient's median beats, with a chart for each lead."""

    patient: str
    leads: list[Chart]
    legend: dict[str, str]  # the style of each visit, or of each record if there are no visits
    unshown: int  # records past the limit, or without a median beat


def cohort_page(
    store: Store,
    cohort: Cohort,
    visits: Visits,
    first: VisitSummary,
    later: Sequence[VisitSummary],
    overlay: str | None = None,
) -> str:
    """Return the page's HTML. `overlay` names the patient whose median beats are shown."""
    patient = plain_label(overlay) if overlay else _patient_to_show(cohort, visits)
    if patient is not None and patient not in cohort.group_of:
        raise EcgflowError(f"--overlay: no patient {quoted(patient)} is counted")
    starts = Counter(np.array(visits.labels, object)[visits.is_first & (visits.occasions > 0)])
    return fill(
        "cohort.html",
        sheet_title=f"Cohort of {Path(cohort.table.file).name}",
        cohort=cohort,
        first=first,
        later=later,
        late_starts=starts.total(),
        earlier=sum(not cohort.records[at].not_examined for at in cohort.counted),
        distributions={
            name: _boxes(name, values[visits.is_first], visits.groups[visits.is_first], cohort)
            for name, values in visits.measurements.items()
            if not np.isnan(values[visits.is_first]).all()
        },
        overlay=None if patient is None else _overlay(store, cohort, patient),
        is_chosen=overlay is not None,
        MEASUREMENTS=MEASUREMENTS,
        FLAG_TITLES=FLAG_TITLES,
        MOST_PROBLEMS=MOST_PROBLEMS,
    )


def _boxes(
    name: str, values: Doubles, groups: np.ndarray, cohort: Cohort
) -> tuple[Axis, list[Box | None]]:
    axis, known = charts.axis(MEASUREMENTS[name].unit, values, steps=4), ~np.isnan(values)
    percent = (axis.across(values) * 100 / charts.SIDE).round(1)
    return axis, [_box(percent[known & (groups == group)]) for group in range(len(cohort.groups))]


def _box(places: Doubles) -> Box | None:
    if not len(places):
        return None
    q1, median, q3 = np.percentile(places, (25, 50, 75)).round(1).tolist()
    reach = WHISKER_IQRS * (q3 - q1) + 0.1  # and what rounding may have taken
    is_near = (places >= q1 - reach) & (places <= q3 + reach)
    dots = places if len(places) <= MOST_DOTS else np.unique(places[~is_near].round())
    whiskers = float(places[is_near].min()), float(places[is_near].max())
    return Box(whiskers, (q1, median, q3), dots.tolist())


def _patient_to_show(cohort: Cohort, visits: Visits) -> str | None:
    """Return the patient whose QTc rose most, or else the first with several records, if any."""
    if QTC in visits.changes:
        rises = np.where(visits.is_first, np.nan, visits.changes[QTC])
        if not np.isnan(rises).all():
            return visits.patients[np.nanargmax(rises)]
    records = Counter(cohort.patients[at] for at in cohort.counted)
    return next((patient for patient in visits.patients if records[patient] > 1), None)


def _overlay(store: Store, cohort: Cohort, patient: str) -> Overlay:
    order = {label: place for place, label in enumerate(cohort.visit_order)}
    own = [at for at in cohort.counted if cohort.patients[at] == patient]
    own.sort(key=lambda at: (order[cohort.visits[at]], cohort.records[at].record))
    legend: dict[str, str] = {}
    traces: dict[str, list[tuple[str, Doubles]]] = {}  # by lead: each trace's style and values
    shown = 0
    for at in own[:MOST_BEATS]:
        record = store.record_at(cohort.records[at])
        try:
            beat = record.delineation and record.delineation.median_beat
            names = common_names([lead.name for lead in record.header.leads])
        except DamagedStore:
            continue
        if beat:
            shown += 1
            label = cohort.visits[at] or record.summary.record
            style = legend.setdefault(label, f"visit-{len(legend) % BEAT_STYLES}")
            for name, lead_mv in zip(names, aligned_beat_mv(beat, BEAT_TIMES_S).T, strict=True):
                traces.setdefault(name, []).append((style, lead_mv))
    everything_mv = [lead_mv for each in traces.values() for _, lead_mv in each]
    x = Axis("ms", -300, 600, [(at, f"{at}".replace("-", "−")) for at in (-200, 0, 200, 400)])
    leads = []
    for name, each in list(traces.items())[:MOST_LEADS]:
        y = charts.axis(f"{name}, mV", np.ravel(everything_mv), steps=6)
        curves = [Layer(style, charts.curve(x, y, 1000 * BEAT_TIMES_S, mv)) for style, mv in each]
        leads.append(Chart(x, y, curves))
    return Overlay(patient, leads, legend, len(own) - shown)
