"""The measurements that a reader would check each diagnosis against, in a few words.

They are what the textbooks' criteria use. They do not explain the networks, which see the whole
beat and may state a kind whose criteria are not met.
"""

from collections.abc import Iterable

from ecgtasks.core.leads import CHEST_LEADS, LIMB_LEADS
from ecgtasks.delineate.result import Measurements
from ecgtasks.diagnose.criteria import Leads, tallest_qrs_uv

WIDE_Q_MS, DEEP_Q_UV = 30, -100
INVERTED_T_UV = -100
ANTERIOR, INFERIOR = ("V1", "V2", "V3", "V4"), ("II", "III", "aVF")
UPRIGHT = ("I", "II", "aVL", "aVF", "V2", "V3", "V4", "V5", "V6")  # where T is normally so


def interval_evidence(measured: Measurements) -> dict[str, str]:
    """Return the evidence of the kinds that need only intervals and the axis."""
    pr, qrs = _value("PR", measured.pr_ms, " ms"), _value("QRS", measured.qrs_ms, " ms")
    axis = _value("QRS axis", measured.qrs_axis_deg, "°")
    return {
        "first_degree_av_block": pr or "no PR could be measured",
        **dict.fromkeys(("lbbb", "rbbb", "incomplete_lbbb", "incomplete_rbbb", "wide_qrs"), qrs),
        **dict.fromkeys(("lafb", "lpfb"), _joined(axis, qrs)),
        "wpw": _joined(pr, qrs),
        "conduction_defect": _joined(pr, qrs, axis),
        "normal_ecg": _joined(pr, qrs, _value("QTc", measured.qtc_ms, " ms"), axis),
    }


def twelve_lead_evidence(leads: Leads, measured: Measurements) -> dict[str, str]:
    """Return the evidence of every learned kind but the rhythm. `leads` has I, II and V1 to V6."""
    evidence = interval_evidence(measured)

    def waves(wave: str, *names: str) -> str:
        heights = ((n, getattr(leads[n], f"{wave.lower()}_uv")) for n in names if n in leads)
        return _joined(*(_value(f"{wave} in {name}", uv, " µV") for name, uv in heights))

    def depth_uv(name: str) -> float:
        return -min(leads[name].q_uv, leads[name].s_uv)

    sokolow_uv = depth_uv("V1") + max(leads["V5"].r_uv, leads["V6"].r_uv)
    cornell_uv = leads["aVL"].r_uv + depth_uv("V3") if "aVL" in leads else None
    voltages = _joined(
        _value("S in V1 + R in V5 or V6", sokolow_uv, " µV"),
        _value("R in aVL + S in V3", cornell_uv, " µV"),
    )
    for kind in ("rbbb", "incomplete_rbbb"):
        evidence[kind] = _joined(evidence[kind], waves("R", "V1"), waves("S", "V6"))
    for kind in ("lbbb", "incomplete_lbbb"):
        evidence[kind] = _joined(evidence[kind], waves("R", "V1", "V6"))
    axis = _value("QRS axis", measured.qrs_axis_deg, "°")
    return evidence | {
        **dict.fromkeys(("hypertrophy", "lvh"), voltages),
        "rvh": _joined(waves("R", "V1"), waves("S", "V5"), axis),
        "left_atrial_enlargement": _joined(_value("P", measured.p_ms, " ms"), waves("P", "V1")),
        "right_atrial_enlargement": waves("P", "II"),
        "low_voltage": f"tallest QRS {tallest_qrs_uv(leads, LIMB_LEADS):.0f} µV in the limb leads, "
        f"{tallest_qrs_uv(leads, CHEST_LEADS):.0f} µV in the chest leads",
        "infarction": _q_waves(leads, UPRIGHT),
        "anterior_infarction": _joined(_q_waves(leads, ANTERIOR), waves("R", "V2", "V3")),
        "inferior_infarction": _joined(_q_waves(leads, INFERIOR), waves("Q", "III", "aVF")),
        **dict.fromkeys(("st_t_change", "ischaemia"), _repolarisation(leads)),
    }


def _q_waves(leads: Leads, names: Iterable[str]) -> str:
    wide = [
        f"{name} {leads[name].q_ms:.0f} ms"
        for name in names
        if name in leads and leads[name].q_ms >= WIDE_Q_MS and leads[name].q_uv <= DEEP_Q_UV
    ]
    return f"Q waves: {', '.join(wide)}" if wide else "no wide and deep Q wave"


def _repolarisation(leads: Leads) -> str:
    st_uv = {name: leads[name].st_uv for name in UPRIGHT if name in leads}
    t_uv = {name: uv for name in st_uv if (uv := leads[name].t_uv) is not None}
    lowest = [
        _value(f"lowest {wave}", uv[name], f" µV in {name}")
        for wave, uv in (("ST", st_uv), ("T", t_uv))
        if (name := min(uv, key=uv.__getitem__, default=None))
    ]
    inverted = ", ".join(name for name, uv in t_uv.items() if uv <= INVERTED_T_UV)
    return _joined(inverted and f"T inverted in {inverted}", *lowest)


def _value(name: str, value: float | None, unit: str) -> str:
    return "" if value is None else f"{name} {value:.0f}{unit}"


def _joined(*parts: str) -> str:
    return "; ".join(filter(None, parts))
