"""Compare the groups at each patient's first visit, and their changes at the later ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ecgtasks.core.arrays import Doubles, Integers
from storage.cohorts.measuring import MOST_VISITS, QTC_OVER, Visits
from storage.cohorts.statistics import (
    Description,
    Difference,
    describe_flags,
    describe_values,
    difference,
)

ANY_LATER_VISIT = "any later visit"


@dataclass(frozen=True)
class ComparedVariable:
    """One variable across the groups. The first group is the reference."""

    variable: str
    groups: list[Description]
    differences: list[Difference]  # for each group after the first


@dataclass(frozen=True)
class VisitSummary:
    """The groups at one visit. At a later one, measurements are changes and findings are new."""

    name: str
    patients: list[int]  # in each group
    measurements: list[ComparedVariable]
    findings: list[ComparedVariable]
    qtc_flags: list[ComparedVariable]
    sex: list[ComparedVariable]  # at the first visit only


def first_visit(visits: Visits, groups: int) -> VisitSummary:
    """Return "table one": the groups at each patient's first visit."""
    entries = np.flatnonzero(visits.is_first)
    over = {name: flags for name, flags in visits.qtc_flags.items() if name in QTC_OVER}
    columns = (visits.measurements, visits.findings, over, visits.sex)
    at_first = (_at(each, entries) for each in columns)
    return _summary("first visit", visits.groups[entries], groups, *at_first)


def later_visits(visits: Visits, groups: int) -> list[VisitSummary]:
    """Return a summary of each later visit and, if there are several, of all of them together."""
    summaries = []
    for occasion, name in enumerate(visits.occasion_names[:MOST_VISITS]):
        if len(entries := np.flatnonzero((visits.occasions == occasion) & ~visits.is_first)):
            columns = (visits.changes, visits.new_findings, visits.qtc_flags)
            at_visit = (_at(each, entries) for each in columns)
            summaries.append(_summary(name, visits.groups[entries], groups, *at_visit))
    if len(summaries) > 1:
        later = np.flatnonzero(~visits.is_first)
        firsts, starts = np.unique(visits.firsts[later], return_index=True)
        ever = (
            {name: np.fmax.reduceat(flags, starts) for name, flags in _at(each, later).items()}
            for each in (visits.new_findings, visits.qtc_flags)
        )
        summaries.append(_summary(ANY_LATER_VISIT, visits.groups[firsts], groups, {}, *ever))
    return summaries


def _at(columns: Mapping[str, Doubles], entries: Integers) -> dict[str, Doubles]:
    return {name: values[entries] for name, values in columns.items()}


def _summary(
    name: str,
    group_of: Integers,
    groups: int,
    measurements: Mapping[str, Doubles],
    findings: Mapping[str, Doubles],
    qtc_flags: Mapping[str, Doubles],
    sex: Mapping[str, Doubles] | None = None,
) -> VisitSummary:
    members = [np.flatnonzero(group_of == group) for group in range(groups)]

    def compared(
        columns: Mapping[str, Doubles], describe: Callable[[Doubles], Description]
    ) -> list[ComparedVariable]:
        described = {k: [describe(values[m]) for m in members] for k, values in columns.items()}
        return [
            ComparedVariable(variable, each, [difference(group, each[0]) for group in each[1:]])
            for variable, each in described.items()
        ]

    return VisitSummary(
        name,
        [len(each) for each in members],
        compared(measurements, describe_values),
        compared(findings, describe_flags),
        compared(qtc_flags, describe_flags),
        compared(sex or {}, describe_flags),
    )
