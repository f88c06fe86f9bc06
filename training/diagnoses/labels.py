"""The kinds that the networks learn, in terms of PTB-XL's SCP-ECG statements."""

from collections.abc import Iterable

_ANTERIOR = "AMI ASMI ALMI INJAS INJAL INJLA"
_INFERIOR = "IMI ILMI IPMI IPLMI INJIN INJIL"
_ISCHAEMIA = "ISC_ ISCAL ISCAN ISCAS ISCIL ISCIN ISCLA"
CODES_OF = {
    "normal_ecg": "NORM",
    "infarction": f"{_ANTERIOR} {_INFERIOR} LMI PMI",
    "anterior_infarction": _ANTERIOR,
    "inferior_infarction": _INFERIOR,
    "st_t_change": f"{_ISCHAEMIA} NDT NST_ DIG LNGQT ANEUR EL",
    "ischaemia": _ISCHAEMIA,
    "hypertrophy": "LVH RVH SEHYP LAO/LAE RAO/RAE",
    "lvh": "LVH",
    "rvh": "RVH",
    "left_atrial_enlargement": "LAO/LAE",
    "right_atrial_enlargement": "RAO/RAE",
    "conduction_defect": "CRBBB IRBBB CLBBB ILBBB LAFB LPFB IVCD 1AVB 2AVB 3AVB WPW",
    "rbbb": "CRBBB",
    "incomplete_rbbb": "IRBBB",
    "lbbb": "CLBBB",
    "incomplete_lbbb": "ILBBB",
    "lafb": "LAFB",
    "lpfb": "LPFB",
    "first_degree_av_block": "1AVB LPR",
    "wpw": "WPW",
    "low_voltage": "LVOLT",
    "sinus_rhythm": "SR STACH SBRAD SARRH",
}
# Finer statements. Learning them too steadies the networks, but their outputs are not shipped.
EXTRA_CODES = (
    "IMI", "ASMI", "AMI", "ALMI", "ILMI", "LMI", "INJAS", "INJAL", "NDT", "NST_", "DIG", "LNGQT",
    "ISC_", "ISCAL", "ISCIN", "ISCAS", "IVCD", "ABQRS", "STD_", "VCLVH", "QWAVE", "LOWT", "NT_",
    "INVT", "AFIB", "PACE",
)  # fmt: skip


def kinds_of(codes: Iterable[str]) -> set[str]:
    """Return the kinds that a strip with these statements has, whatever their likelihood."""
    given = set(codes)
    return {kind for kind, own in CODES_OF.items() if given.intersection(own.split())}
