"""A key deep in a job, written as a scan names it: hhg.pulses[0].angle_deg."""

import copy
import re
from typing import Any

from ...common.errors import InputError


def path_of(key: str) -> list[str | int]:
    words = re.findall(r"[^.\[\]]+", key) or [key]
    return [int(word) if word.isdecimal() else word for word in words]


def with_value(job: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy."""
    place: Any = (job := copy.deepcopy(job))
    *sections, last = path_of(key)
    try:
        for word in sections:
            place = place.setdefault(word, {}) if isinstance(place, dict) else place[word]
        place[last] = value
    except (IndexError, TypeError):
        raise InputError(
            f"scan.key {key!r} is no key of this job; one is written as hhg.pulses[0].angle_deg"
        ) from None
    return job
