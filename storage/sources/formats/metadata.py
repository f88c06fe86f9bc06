"""Read a patient's age and sex and a cart's measurements, however a file spells them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from math import floor

from ecgtasks.core.patient import CartFigures, Patient

OLDEST_YEARS = 125  # databases mask an age over 89 as 300
ADULT_YEARS = 18  # an adult's age is kept in whole years, which do not give the birthday away
UNKNOWN_BIRTH = date(1900, 1, 1)  # or any day before it
MOST_LINES = 100

# Units of age as UCUM, DICOM and people write them, each with its length in years.
_AGE_UNITS = {
    "|a|y|yo|yrs?|years?|j|jahre?|ans?|a[nñ]os?": 1.0,
    "m|mos?|mons?|mths?|months?|monate?|mois|mes(?:es)?": 1 / 12,
    "w|wks?|weeks?|wochen?|semaines?|semanas?": 7 / 365.25,
    "d|days?|tage?|jours?|d[ií]as?": 1 / 365.25,
    "h|hrs?|hours?": 1 / 365.25 / 24,
}
_AGE_PART = re.compile(r"\s*(\d{1,5}(?:[.,]\d+)?)[ -]*([^\W\d]*)\.?(?:,|\s+and)?")
_SEXES = {
    **dict.fromkeys(("f", "female", "woman", "girl"), "female"),
    **dict.fromkeys(("m", "male", "man", "boy"), "male"),
}
# Any word before the key, the key, any unit after it as in "Age (months)", and the value.
_FIELD = re.compile(
    r"(?<![^\W\d_])([^\W\d_]*?)(?:'s)?[ ._-]?(age|sex|gender)>?(?:[ _]*(?:in )?[(\[]?(\w+)[)\]]?)??"
    r"\s*[:=,;\t]\s*(?=([^<;|\t]*))"
)
_PATIENT_WORDS = ("patient", "pat", "pt", "subject", "participant", "unknown", "old", *_SEXES)
_MIT_PATIENT = re.compile(r"(?:(\d{1,3})|-1|\?) ([FM])(?: |$)")  # "69 M 1085 1629 x1"
# Carts write 0, -1, 999, 29999 or -32768 for what they did not measure.
_POSSIBLE = {"bpm": (1, 400), "ms": (1, 998), "deg": (-360, 360)}


def number(text: object) -> float | None:
    """Return the number that `text` spells, with either decimal mark, or else None."""
    with suppress(ValueError):
        if abs(value := float(str(text).replace(",", "."))) < 1e30:
            return value
    return None


def patient_of(
    age: str = "", sex: str = "", born: date | None = None, on: date | None = None
) -> Patient:
    """Make a `Patient` from a file's fields. Every reader's age and sex are parsed here.

    Parameters
    ----------
    age
        Such as "62", "18 mo", "005W" or "2 years 6 months". Carts write 0 for an unknown age.
    sex
        Such as "F" or "Male".
    born, on
        The date of birth and that of the recording, which are used if no age is stated.
    """
    years = _stated_years(age.casefold())
    if not 0 < years <= OLDEST_YEARS:
        return Patient(_years_between(born, on), _SEXES.get(sex.strip().casefold()))
    years = float(floor(years + 1e-9)) if years >= ADULT_YEARS else round(years, 3)
    return Patient(years, _SEXES.get(sex.strip().casefold()))


def patient_in(lines: Sequence[str]) -> Patient:
    """Find the patient in a header's comments, or in the lines above a table."""
    if lines and (mit := _MIT_PATIENT.match(lines[0])):
        return patient_of(mit[1] or "", mit[2])
    age = sex = None
    for line in lines[:MOST_LINES]:
        line = re.sub(r"(?<=\d) M\b", " years", line[:300])  # "Age: 45 M" is a man
        for before, key, unit, value in _FIELD.findall(line.casefold().replace('"', "")):
            # "Gestational age", "Fetal sex" and "Age group" are about something else.
            if not (_years_in(unit) and (before in _PATIENT_WORDS or _years_in(before))):
                continue
            if key != "age":
                sex = sex or _SEXES.get(re.split(r"\W", value)[0])
            elif age is None and "gestat" not in value:
                age = patient_of(f"{value.rstrip(', ')} {unit}").age_years
    return Patient(age, sex)


def _years_in(unit: str) -> float:
    return next((years for names, years in _AGE_UNITS.items() if re.fullmatch(names, unit)), 0.0)


def _stated_years(text: str) -> float:
    """Add up the parts of an age. Return 0 if it is no age, or is a range such as "60-69"."""
    years, last_unit, at = 0.0, float("inf"), 0
    if re.match(r"\s*\d+\s*(?:-|–|to|/)\s*\d", text):
        return 0.0
    while part := _AGE_PART.match(text, at):
        word = "" if part[2] in ("sex", "gender", "old", *_SEXES.keys() - {"m"}) else part[2]
        if not 0 < (unit := _years_in(word)) < last_unit:
            break
        years, last_unit, at = years + (number(part[1]) or 0) * unit, unit, part.end()
    return years


def _years_between(born: date | None, on: date | None) -> float | None:
    """Return whole years, or tenths under one: too coarse to give the date of birth away."""
    if not (born and on and UNKNOWN_BIRTH < born < on):
        return None
    years = on.year - born.year - ((on.month, on.day) < (born.month, born.day))
    if years > OLDEST_YEARS:
        return None
    return float(years) or floor(10 * (on - born).days / 366) / 10


def cart_figures(measured: Mapping[str, float | None]) -> CartFigures:
    """Keep the possible figures of `measured`, whose keys are the fields of `CartFigures`."""
    figures = {}
    for name, value in measured.items():
        lowest, highest = _POSSIBLE[unit := name.rpartition("_")[2]]
        if value is not None and lowest <= value <= highest:
            turns = round(value / 360) if unit == "deg" else 0  # 270° is -90°
            figures[name] = round(float(value - 360 * turns), 1)
    return CartFigures(**figures)
