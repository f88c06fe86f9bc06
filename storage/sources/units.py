"""How units of voltage are spelled."""

import re
import unicodedata

from ecgtasks.core.recording import MILLIVOLTS_IN

# Greek mu as other code pages, and failed conversions, leave it.
_MICRO = "u|μ|micro|mikro|mc|мк|æ|âμ|î1⁄4|ƒê|¦ì|\ufffd+|\\?+"
_VOLT = "(?:v|volts?|в)"
_SPELLINGS = {
    "mV": re.compile(f"(?:m|mill?i|м)[- ]?{_VOLT}"),
    "uV": re.compile(f"(?:{_MICRO})[- ]?{_VOLT}"),
    "nV": re.compile(f"(?:n|nano)[- ]?{_VOLT}"),
    "V": re.compile("v|volts?"),
}


def voltage_unit(text: str) -> str | None:
    """Return the key of MILLIVOLTS_IN that `text` spells, or None if it is no voltage."""
    if text in MILLIVOLTS_IN:
        return text
    text = unicodedata.normalize("NFKC", text).strip().casefold()
    return next((unit for unit, pattern in _SPELLINGS.items() if pattern.fullmatch(text)), None)
