"""What a channel's name and units say that it holds."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from storage.sources.units import voltage_unit


class ChannelKind(Enum):
    ECG = auto()
    UNNAMED = auto()  # "", "ch1", "signal 0"
    BODY_SITE = auto()  # "Chest": a lead, unless the file has belts or sensors that go there too
    UNKNOWN = auto()
    NEURAL = auto()  # brain, eye or muscle: volts too, so it casts doubt on unnamed neighbours
    CATHETER = auto()  # from inside the heart; it casts the same doubt
    OTHER = auto()


def _words(alternatives: str) -> re.Pattern[str]:
    """Compile a pattern for any of these as a whole word. Digits and punctuation end a word."""
    return re.compile(rf"(?<![^\W\d])(?:{'|'.join(alternatives.split())})(?![^\W\d])")


ECG_WORD = re.compile("ecg|ekg|[eé]le[ckt]?tro[ck]ardio|экг|心電|心电|심전도")
_LEAD_WORD = _words("leads? ableitung d[eé]rivation derivaci[oó]n derivazione holter")
_LEAD_NAME = re.compile(
    r"(?:(?:mod|modified|mdc|ml|m|d|l|lead) ?)?"
    r"(?:i{1,3}|-? ?av[rlf]|v ?\d{0,2}r?|v?[xyz]|mcl ?\d?|(?:cm|cc|cs|cb|cr|mv) ?5|mv ?\d"
    r"|ml ?\d|[ea] s|a i|(?:ra|la|ll) (?:ra|la|ll|rl))\+?(?: ref)?(?: \d{1,2})?"
)
# Frank's, Einthoven's and the EASI leads; or axes, electrodes on a cap, or a plain number.
_DOUBTFUL_LEAD = re.compile(r"[xyz]|[dl] ?[123]|[ea]s|ai|ch ?5")
_PLACE_WORD = _words(r"thor\w* tho abd\w* ribcage pos\w* body pace\w*")  # unless called ECG too
_NEURAL = re.compile(r"eeg|eog|emg|ecog|ээг")
_SCALP_SITE = re.compile(
    r"(?:(?:fp|af|fc|ft|cp|tp|po|[fcpot])(?:z|\d{1,2})|[ame][12]|[io]z)(?![a-z\d])"
)
_NEURAL_WORD = _words("loc roc chin legs? [lr]leg [lr]at tibial\\w* submental menton eyes? meg")
_BODY_SITE_WORD = _words(
    r"""chest brust\w* o?esophag\w* osophag\w* ösophag\w* pr[ae]+cordial stern\w+ apex limb o?eso
    atrial ventricular surface patch bipolar unipolar einthoven wilson nehb
    lewis"""
)
# A catheter's channel has a site and poles: "CS 5-6", "HIS d", "RVa", "Abl uni". CS5 is a lead.
_CATHETER_WORD = _words(
    r"""intracardiac i?egm electrogram\w* cath(?:eter)? lasso halo penta(?:ray)? octa(?:ray)? orion
    (?:duo)?deca(?:nav)? (?:his|hbe|hra|rva|rvot|lvot|abl|cs|map)(?:[dmp]|dist?|mid|prox?|os)
    his hbe hra rva rvot lvot abl ablation [lr][si]pv coronary.sinus (?:right|left).atrium
    (?:right|left).ventricle (?:right|left).ventricular.(?:apex|outflow)"""
)
_CATHETER_POLES = re.compile(
    r"(?:e[ck]g )?(?:cs(?! ?5$)[ \d]*"
    r"|(?:cs|[lr][av]|pv|hb|ls|map|ref|20[ab]|cr|ta) ?"
    r"(?:\d\d? [a-z]{0,3} ?\d\d?|[dmp]|dist\w*|mid|prox\w*|uni\w*|bi\w*|tip.*|ring.*|coil.*))"
)
BELT_WORD = _words(r"abd\w* thor\w* \w*flow nasal snor\w* effort belt")
# What is worked out from an ECG, or said about one: never a lead, though its name has "ECG" in it.
_DERIVED_WORD = _words(
    r"""resp(?!on)\w* rsp breath\w* atem\w* imp imped\w* hr fhr hrv heart.?rate bpm rri? r.r
    r.wave ibi st qtc? pr intervals? peaks? status markers? trig\w* annot\w* labels? class\w*
    quality sqi flags? off id(?!\d) index counter n?seq\w* age sex gender path date batt\w*
    acc(?:el\w*)? gyr\w* pleth\w* \w?ppg"""
)
# The same, or a remark on a lead, as in "ECG (event recorder)".
_ABOUT_WORD = _words(
    r"puls\w* rate qrs beats? events? mark\w* diagnos\w* file(?:name)?s? stage sync"
)
_OTHER_WORD = _words(
    r"""\w*flow nasal oral therm\w* effort cannula snor\w* sound mic pcg scg bcg icg a?bp ni?bp\w*
    ibp c?nap art arterial pap cvp icp [lr]ap [lr]vp uap uvp aobp ao fap bap pres pressure\w* press
    pression\w* presi[oó]n press[aã]o art[eé]ri(?:el|os)\w* débit flujo
    \w*druck bvp red ir infrared green [ag][xyz] acc[xyz] s[pacv]o o(?=2) (?:et)?co sat oxi\w*
    temp(?!s)\w* eda gsr egg ehg uc toco mag\w* activity motion light steps? weight height
    digital stim\w*"""
)
# A lead's name with a remark, as in "V1 red"; or two electrodes, as in "ECG_LL-RA_24BIT".
_LEAD_AND_REMARK = re.compile(r"(?:(?:ml ?)?iii?|av[rlf]|v[1-9]|mcl ?\d) [^\W\d]{3}.*")
_ELECTRODE_PAIR = _words("(?:ra|la|ll|vx).(?:ra|la|ll|rl)")
_UNNAMED = re.compile(
    r"(?:(?:record .*)?sig(?:nal)?|ch|chan|channel|kanal|canal|col|column|data|values?|val|wert"
    r"|valeur|valor|samples?|amplitude|amp|voltage|volts?|spannung|raw|analog|adc|ain?|in|input"
    r"|trace|wave|waveform|unnamed|[mu]v|[\d ])*"
)
_OTHER_UNITS = re.compile(
    r".*(?:mm ?hg|h2o|%|°|deg|ohm|ω|bpm).*|.*/(?:min|s|sec|h|m?l|s\^?[2²])"
    r"|[hk]?pa|m?bar|pm|m?s|sec|hz|m?g|kg|m?l|[cm]?m|[uμ]s|db"
    r"|c|f|k|lux|celsius|percent|years?|dps|gauss|[uμ]t|\w*siemens|\w*mho|m/\(s\^2\)"
)


def is_other_unit(units: str) -> bool:
    """Return True if these are the units of something that is not a voltage."""
    return _OTHER_UNITS.fullmatch(units.strip().casefold()) is not None


@lru_cache(maxsize=4096)
def kind_of(name: str, units: str = "", sensor: str = "") -> ChannelKind:
    """Tell what a channel holds from its name, its units and, in EDF, its sensor."""
    words = as_words(name)
    if is_other_unit(units):
        return ChannelKind.OTHER
    if _NEURAL.search(words) and not ECG_WORD.search(words):
        return ChannelKind.NEURAL
    if _CATHETER_WORD.search(f"{words} {as_words(sensor)}") or _CATHETER_POLES.fullmatch(words):
        return ChannelKind.CATHETER
    if ECG_WORD.search(words) and _ELECTRODE_PAIR.search(words):
        return ChannelKind.ECG
    if _DERIVED_WORD.search(words):
        return ChannelKind.OTHER
    if _ABOUT_WORD.search(words):
        return (
            ChannelKind.UNKNOWN
            if ECG_WORD.search(words) and voltage_unit(units)
            else ChannelKind.OTHER
        )
    if ECG_WORD.search(words) or _LEAD_AND_REMARK.fullmatch(words):
        return ChannelKind.ECG
    if _OTHER_WORD.search(words) and not _LEAD_WORD.search(words):
        return ChannelKind.OTHER
    sensor = as_words(sensor)
    if _NEURAL.search(sensor) and not ECG_WORD.search(sensor):
        return ChannelKind.NEURAL
    if _PLACE_WORD.search(words) and not _LEAD_WORD.search(words):
        return ChannelKind.OTHER
    if _DOUBTFUL_LEAD.fullmatch(words):
        return ChannelKind.UNNAMED if voltage_unit(units) else ChannelKind.UNKNOWN
    if _LEAD_NAME.fullmatch(words) or _LEAD_WORD.search(words):
        return ChannelKind.ECG
    if _SCALP_SITE.match(words) or _NEURAL_WORD.search(words):
        return ChannelKind.NEURAL
    if ECG_WORD.search(sensor):
        return ChannelKind.ECG
    if units.strip() and not voltage_unit(units):
        return ChannelKind.OTHER
    if _BODY_SITE_WORD.search(words):
        return ChannelKind.BODY_SITE
    return (
        ChannelKind.UNNAMED
        if len(words) < 80 and _UNNAMED.fullmatch(words)
        else ChannelKind.UNKNOWN
    )


def as_words(name: str) -> str:
    """Return a name in lower case, with one space for each run of punctuation."""
    letters = unicodedata.normalize("NFKC", name[:200]).casefold()
    return " ".join(re.findall(r"(?:[^\W_]|\+)+", letters))
