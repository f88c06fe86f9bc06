"""The standard leads: their usual names, and the four limb leads that follow from I and II."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count

import numpy as np

from ecgtasks.core.recording import MISSING, Header, Recording, Samples

LIMB_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF")
CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
TWELVE_LEADS = LIMB_LEADS + CHEST_LEADS
EIGHT_LEADS = ("I", "II", *CHEST_LEADS)

# Einthoven's and Goldberger's equations: each limb lead as a weighted sum of I and II.
FROM_I_AND_II = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "-aVR": (0.5, 0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}

_EXTRA_LEADS = ("V7", "V8", "V9", *(f"V{number}R" for number in range(1, 10)), "X", "Y", "Z")
_SPELLINGS = {name.lower(): name for name in (*FROM_I_AND_II, *CHEST_LEADS, *_EXTRA_LEADS)}
_SPELLINGS |= {"di": "I", "dii": "II", "diii": "III", "vx": "X", "vy": "Y", "vz": "Z"}
_SPELLINGS |= {"avrneg": "-aVR", "negavr": "-aVR"}
# Alone, these may be channel numbers or places on the scalp.
_DOUBTFUL_SPELLINGS = {f"{letter}{n}": "I" * n for letter in ("", "d", "l") for n in (1, 2, 3)}
_DOUBTFUL_SPELLINGS |= {f"c{n}": f"V{n}" for n in range(1, 7)}
_DECORATION = re.compile(
    r"mdc|e[ck]g|lead|ableitung|d[eé]riva[tcz]i[oó]ne?|einthoven|goldberger|wilson|frank"
    r"|[(\[] *[mμu]v *[)\]]|[- _]ref$"
)


def usual_name(name: str) -> str | None:
    """Return the usual spelling of a standard lead.

    Parameters
    ----------
    name
        A channel's name, such as ``"AVR"``, ``"Lead II"``, ``"DIII"`` or ``"MDC_ECG_LEAD_V1"``.

    Returns
    -------
    str or None
        ``"aVR"``, ``"II"`` and so on; None for any other channel. A Holter's modified lead, such
        as MLII, is not a standard lead.
    """
    usual = _SPELLINGS.get(_bare(name))
    # Frank's system has an electrode called I, which has nothing to do with limb lead I.
    return None if "frank" in name.casefold() and usual not in ("X", "Y", "Z") else usual


def usual_names(names: Sequence[str]) -> tuple[str | None, ...]:
    """Return `usual_name` of each of a record's leads, with each standard lead at most once.

    Spellings such as ``"Lead 1"``, ``"D2"`` and ``"C3"`` count only where they complete a
    twelve-lead set.
    """
    found = [usual_name(name) for name in names]
    guessed = [
        usual or _DOUBTFUL_SPELLINGS.get(_bare(name))
        for usual, name in zip(found, names, strict=True)
    ]
    if all(guessed.count(lead) == 1 for lead in EIGHT_LEADS):
        found = guessed
    return tuple(None if name in found[:column] else name for column, name in enumerate(found))


def distinct_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return the names of a record's leads as tables give them, no two alike.

    The second lead called ECG becomes ``"ECG #2"``, and a lead without a name is called by its
    position, as ``"lead 2"``. Semicolons and equals signs, which tables use between leads and
    their values, become commas and hyphens.
    """
    plain = [
        name.replace(";", ",").replace("=", "-").strip() or f"lead {position}"
        for position, name in enumerate(names, 1)
    ]
    distinct: list[str] = []
    for name in plain:
        if name in distinct:
            numbered = (f"{name} #{number}" for number in count(2))
            name = next(each for each in numbered if each not in plain + distinct)
        distinct.append(name)
    return tuple(distinct)


def common_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return names by which records' leads can be matched: distinct, and usual if standard."""
    pairs = zip(usual_names(names), names, strict=True)
    return distinct_names([usual or name for usual, name in pairs])


@lru_cache(maxsize=256)
def _bare(name: str) -> str:
    """Return a name in lower case, without punctuation or words such as "lead" and "ECG"."""
    text = unicodedata.normalize("NFKC", name[:80]).casefold().replace("−", "-").strip()
    inverted = re.search(r"(?:^|[ _(])- ?avr", text)
    return "-" * bool(inverted) + re.sub(r"[\W_]", "", _DECORATION.sub("", text))


def independent_columns(names: Sequence[str]) -> list[int]:
    """Return the columns that no others determine: all but the limb leads beyond two.

    Of the usual twelve, those are I, II and V1 to V6.
    """
    usual = usual_names(names)
    limbs = [lead for lead in FROM_I_AND_II if lead in usual]
    if "aVR" in limbs and "-aVR" in limbs:
        redundant = ["-aVR", *[lead for lead in limbs if lead != "-aVR"][2:]]
    else:
        redundant = limbs[2:]
    return [column for column, lead in enumerate(usual) if lead not in redundant]


def twelve_lead_header(header: Header) -> Header:
    """Return the header that `as_twelve_leads` gives a recording with this header."""
    usual = usual_names([lead.name for lead in header.leads])
    if not set(EIGHT_LEADS) <= set(usual) or set(TWELVE_LEADS) <= set(usual):
        return header
    stored = dict(zip(usual, header.leads, strict=True))
    finer = min(stored["I"], stored["II"], key=lambda lead: abs(lead.step_mv))
    # Half steps hold the derived leads exactly.
    derived = replace(finer, gain=2 * abs(finer.gain), baseline=0.0, bits=finer.bits + 2)
    twelve = [stored.get(name) or replace(derived, name=name) for name in TWELVE_LEADS]
    others = [
        lead for name, lead in zip(usual, header.leads, strict=True) if name not in TWELVE_LEADS
    ]
    return replace(header, leads=(*twelve, *others))


def as_twelve_leads(recording: Recording) -> Recording:
    """Add the limb leads that a cart left out because they follow from I and II.

    Parameters
    ----------
    recording
        Any recording.

    Returns
    -------
    Recording
        If it has I, II and V1 to V6 but not all twelve leads: the twelve in their usual order,
        then any others. Otherwise `recording` itself.
    """
    header = twelve_lead_header(recording.header)
    return recording if header is recording.header else _TwelveLeads(header, recording)


@dataclass(frozen=True)
class _TwelveLeads:
    """A recording whose missing limb leads are derived from I and II as it is read."""

    header: Header
    stored: Recording

    def read(self, start: int, stop: int) -> Samples:
        samples, leads = self.stored.read(start, stop), self.stored.header.leads
        usual = usual_names([lead.name for lead in leads])
        pair = [usual.index("I"), usual.index("II")]
        missing = (samples[:, pair] == MISSING).any(axis=1)
        one, two = ((samples[:, c] - float(leads[c].baseline)) * leads[c].step_mv for c in pair)
        columns = []
        for name, lead in zip(TWELVE_LEADS, self.header.leads, strict=False):
            if name in usual:
                columns.append(samples[:, usual.index(name)])
                continue
            of_one, of_two = FROM_I_AND_II[name]
            steps = np.rint((of_one * one + of_two * two) / lead.step_mv)
            steps = np.clip(steps, MISSING + 1, -MISSING - 1)
            columns.append(np.where(missing, MISSING, steps).astype(np.int32))
        columns += [samples[:, c] for c, name in enumerate(usual) if name not in TWELVE_LEADS]
        return np.stack(columns, axis=1)
