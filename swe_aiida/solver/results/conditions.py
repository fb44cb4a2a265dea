"""Under which gap, decoherence and pulses a result was found, in words."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from ..observables.pulse_widths import widths_in_words, without_crystal
from ..tasks.catalogue import TASKS
from ..tasks.task import Part

Job = Mapping[str, Any]


def conditions(runs: Sequence[tuple[Job, Mapping[str, Part]]]) -> dict[str, str]:
    """By subject, of a result and its points. Of points that differ: the first and the last."""
    by_subject: dict[str, list[str]] = {}
    for job, parts in runs:
        for subject, text in (_gap(job, parts) | _drives(job, parts)).items():
            by_subject.setdefault(subject, []).append(text)
    return {
        subject: texts[0]
        if len(set(texts)) == 1
        else f"varies over the scan: first {texts[0]}; last {texts[-1]}"
        for subject, texts in by_subject.items()
    }


def _gap(job: Job, parts: Mapping[str, Part]) -> dict[str, str]:
    part: Any = next((x for x in parts.values() if hasattr(x, "gap_eV")), None)
    if part is None:
        return _scissor(job.get("scissor_eV")) if "bands" in parts else {}
    if not part.gap_eV:
        return {"direct gap": "none"}
    if part.scissor_eV is None:
        return {"direct gap": f"{part.gap_eV:.2f} eV"}
    correction = f"{part.scissor_eV:+.2f} eV" if part.scissor_eV else "no scissor"
    gaps = [
        f"DFT {part.gap_eV - part.scissor_eV:.2f} eV",
        f"corrected {part.gap_eV:.2f} eV ({correction})",
    ]
    if optical := getattr(part, "optical_gap_eV", None):
        edge = "first exciton" if part.exciton_peak_eV else "no exciton peak"
        gaps.append(f"optical {optical:.2f} eV ({edge})")
    return {"direct gap": ", ".join(gaps)}


def _scissor(given: float | str | None) -> dict[str, str]:
    if given == "auto":
        return {"gap": "corrected by the model's own screening"}
    return {"gap": f"corrected by {given:+.2f} eV"} if given else {}


def _drives(job: Job, parts: Mapping[str, Part]) -> dict[str, str]:
    lines = {}
    for name in (name for name in TASKS if name in parts and "pulses" in job.get(name, ())):
        for i, pulse in enumerate(job[name]["pulses"]):
            with suppress(ValidationError):  # another version's pulse: its result must still open
                lines[f"{name}.pulses[{i}]"] = widths_in_words(without_crystal(pulse))
        lines[f"{name}.decoherence"] = _decoherence(job[name].get("decoherence", {}))
    return lines


def _decoherence(keys: Job) -> str:
    kinds = []
    if t2_fs := keys.get("t2_fs"):
        kinds.append(f"T2 = {t2_fs:g} fs")
    if relaxation_eV := keys.get("relaxation_eV"):
        kinds.append(f"relaxation of {relaxation_eV:g} eV")
    if (real_space := keys.get("real_space")) and real_space["beta_au"]:
        cutoff = real_space.get("cutoff_angstrom", "paper")
        beyond = "4 pi w / E0" if cutoff == "paper" else f"{cutoff:.3g} A"
        rate = f"alpha {real_space['alpha']:g}, beta {real_space['beta_au']:.3g} a.u."
        sparing = ", which spares the carriers" if real_space.get("spare_carriers") else ""
        kinds.append(f"real-space dephasing beyond {beyond} ({rate}){sparing}")
    return " and ".join(kinds) or "none"
