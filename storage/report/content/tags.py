"""The tags of a record in a list, and the words by which the report and the viewer find them."""

import re

from storage.report.content.findings import CONCERNS

TAGS = {  # what a list can be narrowed to: its title, and its short label in a row, if any
    **{concern.kind: (concern.title, concern.short) for concern in CONCERNS},
    "look": ("Needs a look", ""),
    "calm": ("No finding", ""),
    "new": ("New in the last run", ""),
    "reviewed": ("Reviewed", "Reviewed"),
    "warned": ("With a warning", ""),
    "failed": ("Failed", "Failed"),
    "skipped": ("Skipped: no ECG", "Skipped"),
    "earlier": ("Earlier recordings", "Earlier"),
    "duplicate": ("Copies of a recording", "Copy"),
}
SYNONYMS = {
    "atrial_fibrillation": "afib",
    "ventricular_fibrillation": "vfib",
    "ventricular_tachycardia": "vtach nsvt",
    "st_elevation": "stemi",
    "infarction": "mi infarct",
    "ischaemia": "ischemia ischemic",
    "paced_rhythm": "pacemaker pacing",
    "wpw": "pre-excitation",
    "ectopy": "premature ectopic extrasystoles",
}


def words_of(text: str) -> list[str]:
    """Split a title or a search into words, as `templates/table.js` does with a search."""
    return re.findall(r"[^\s-]+", text.lower())


# A search finds a tag if each of its words begins one of these. A tag without a label has none.
SEARCH_WORDS = {
    tag: words_of(f"{short} {title} {SYNONYMS.get(tag, '')}") if short else []
    for tag, (title, short) in TAGS.items()
}
