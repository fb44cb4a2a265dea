"""Under which gap, decoherence and pulses a result was found, in words."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from ..pulses.keys import without_crystal
from ..pulses.pulse import widths_in_words
from ..tasks.task import Part
from ..terms.decoherence import decoherence_in_words

Job = Mapping[str, Any]
_SETS_WIDTHS = "fwhm_fs", "envelope", "width_of", "ramp_fs", "table"


def conditions(runs: Sequence[tuple[Job, Mapping[str, Part]]]) -> dict[str, str]:
    """By subject, of a result and its points. Of points that differ: the first and the last."""
    by_subject = defaultdict(list)
    for job, parts in runs:
        for subject, found in (_gap(job, parts) | _carriers(parts) | _drives(job, parts)).items():
            by_subject[subject].append(found)
    words = {}
    for subject, found in by_subject.items():
        with suppress(ValidationError):  # another version's pulse: its result must still open
            words[subject] = _in_words(found[0])
            if any(_differ(found[0], other) for other in found):
                first, last = words[subject], _in_words(found[-1])
                words[subject] = f"varies over the scan: first {first}; last {last}"
    return words


def _drives(job: Job, parts: Mapping[str, Part]) -> dict[str, Any]:
    """A pulse stays as its keys, for its widths take too long to find at every point of a scan."""
    found: dict[str, Any] = {}
    for name in (name for name in parts if "pulses" in job.get(name, ())):
        found |= {f"{name}.pulses[{i}]": keys for i, keys in enumerate(job[name]["pulses"])}
        found[f"{name}.decoherence"] = decoherence_in_words(job[name].get("decoherence", {}))
    return found


def _carriers(parts: Mapping[str, Part]) -> dict[str, str]:
    part: Any = next((x for x in parts.values() if hasattr(x, "electron_level_eV")), None)
    if part is None or part.electron_level_eV is None:
        return {}
    return {
        "carriers": f"the electrons' level lies {part.electron_level_eV:+.3f} eV into their bands, "
        f"and the holes' {part.hole_level_eV:+.3f} eV into theirs"
    }


def _in_words(found: Any) -> str:
    return found if isinstance(found, str) else widths_in_words(without_crystal(found))


def _differ(a: Any, b: Any) -> bool:
    return a != b and (isinstance(a, str) or any(a.get(k) != b.get(k) for k in _SETS_WIDTHS))


def _gap(job: Job, parts: Mapping[str, Part]) -> dict[str, str]:
    part: Any = next((x for x in parts.values() if hasattr(x, "gap_eV")), None)
    if part is None:
        if not (scissor := "bands" in parts and job.get("scissor_eV")):
            return {}
        by = "the model's own screening" if scissor == "auto" else f"{scissor:+.2f} eV"
        return {"gap": f"corrected by {by}"}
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
