"""Finds a structure's pseudopotentials, and refuses those that cannot serve its run."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from aiida_pseudo.groups.family import PseudoPotentialFamily

from ...data.pseudos import FAMILY, suggested_cutoffs, unpack_elements
from ...solver import InputError

# What aiida-pseudo calls the table of which all but four elements are bundled.
_WHOLE_TABLE = "PseudoDojo/0.4/PBE/FR/standard/upf"
_INSTALL = "aiida-pseudo install pseudo-dojo -v 0.4 -x PBE -r FR -p standard -f upf"
_ADVICE = (
    f"Install a norm-conserving, fully relativistic family, as with `{_INSTALL}`, and give its "
    "label as wannierize.pseudo_family in a workflow file"
)
_HAS_SPIN_ORBIT = re.compile(r"has_so\s*=\s*[\"']\s*\.?t", re.IGNORECASE)
# As versions 2 and 1 of the UPF format say it.
_IS_ULTRASOFT = re.compile(r"is_(ultrasoft|paw)\s*=\s*[\"']\s*\.?t|<PP_QIJ>", re.IGNORECASE)
# In version 1: the l and j of each state (label n l j occupation) and each projector (l j).
_ADDINFO = re.compile(r"<PP_ADDINFO>([^<]*)")
_L_AND_J = re.compile(r"^ *(?:\S+ +\d+ +)?(\d) +(\d\.\d*)(?: +-?\d+\.\d*)?\s*$", re.MULTILINE)
# The density's cutoff over the wave functions', where a family suggests none.
_NORM_CONSERVING_RATIO, _ULTRASOFT_RATIO = 4.0, 8.0


class _Kind(NamedTuple):
    fully_relativistic: bool
    ultrasoft: bool  # or PAW
    has_states: bool  # of the free atom, in UPF version 2


# By the file's checksum. To fetch a file from AiiDA takes long, and one builder asks many times.
_KINDS: dict[str, _Kind] = {}


def find_family(label: str, structure: orm.StructureData) -> PseudoPotentialFamily:
    """Where the bundled family lacks an element, all come from the table that it is part of."""
    elements = structure.get_symbols_set()
    if label == FAMILY:
        if not (missing := sorted(elements - set(suggested_cutoffs()))):
            unpack_elements(elements)
        elif _load(_WHOLE_TABLE) is None:
            raise InputError(f"the bundled pseudopotentials lack {', '.join(missing)}. {_ADVICE}")
        else:
            label = _WHOLE_TABLE
    if (family := _load(label)) is None:
        raise InputError(f"there is no pseudopotential family {label!r}. {_ADVICE}")
    if missing := sorted(elements - set(family.elements)):
        raise InputError(
            f"the pseudopotential family {label!r} lacks {', '.join(missing)}. {_ADVICE}"
        )
    return family


def _load(label: str) -> PseudoPotentialFamily | None:
    groups = orm.QueryBuilder().append(orm.Group, filters={"label": label}).all(flat=True)
    return next((group for group in groups if isinstance(group, PseudoPotentialFamily)), None)


def _is_fully_relativistic(text: str) -> bool:
    """Old scalar files have the section ADDINFO too. pw.x heeds it only if each j is l +- 1/2."""
    if section := _ADDINFO.search(text):
        pairs = _L_AND_J.findall(section[1])
        return bool(pairs) and all(abs(float(j) - int(l)) == 0.5 for l, j in pairs)
    return bool(_HAS_SPIN_ORBIT.search(text))


def _kinds(pseudos: Mapping[str, UpfData]) -> dict[str, _Kind]:
    """By element."""
    for pseudo in pseudos.values():
        if pseudo.md5 not in _KINDS:
            text = pseudo.get_content("r")
            ultrasoft = bool(_IS_ULTRASOFT.search(text))
            _KINDS[pseudo.md5] = _Kind(_is_fully_relativistic(text), ultrasoft, "<PP_CHI." in text)
    return {pseudo.element: _KINDS[pseudo.md5] for pseudo in pseudos.values()}


def needing_spinors(pseudos: Mapping[str, UpfData]) -> list[str]:
    """The elements with fully relativistic ultrasoft or PAW files, whose j pw.x cannot average."""
    return sorted(
        name for name, x in _kinds(pseudos).items() if x.ultrasoft and x.fully_relativistic
    )


def check_pseudos(pseudos: Mapping[str, UpfData], spin_orbit: bool, hybrid: bool) -> None:
    """pw.x 6.7 would run scalar files with spin-orbit coupling to the end, with no splitting."""
    if not spin_orbit:
        if bound := needing_spinors(pseudos):
            raise InputError(
                f"the pseudopotentials of {', '.join(bound)} are fully relativistic and ultrasoft "
                "or PAW, which pw.x can use only with spin-orbit coupling. Set "
                "wannierize.spin_orbit to true, or take a scalar-relativistic family"
            )
        return
    if scalar := sorted(name for name, x in _kinds(pseudos).items() if not x.fully_relativistic):
        raise InputError(
            f"the pseudopotentials of {', '.join(scalar)} are scalar-relativistic, and would give "
            f"no spin-orbit splitting. {_ADVICE}; or set wannierize.spin_orbit to false"
        )
    if hybrid and (ultrasoft := needing_spinors(pseudos)):
        raise InputError(
            f"the pseudopotentials of {', '.join(ultrasoft)} are ultrasoft or PAW, which pw.x "
            f"cannot use for HSE06 with spin-orbit coupling. {_ADVICE}"
        )


def have_plain_orbitals(pseudos: Mapping[str, UpfData]) -> bool:
    """Whether all are norm-conserving, and hold their free atom's states in UPF version 2."""
    return all(kind.has_states and not kind.ultrasoft for kind in _kinds(pseudos).values())


def cutoffs(
    family: PseudoPotentialFamily, structure: orm.StructureData, stringency: str
) -> tuple[float | None, float]:
    """The wave functions' cutoff in Ry, if the family suggests one, and the density's over it."""
    known: tuple[str, ...] = getattr(family, "get_cutoff_stringencies", tuple)()
    if known:
        waves, density = family.get_recommended_cutoffs(
            structure=structure, stringency=stringency if stringency in known else None, unit="Ry"
        )
        return waves, max(density / waves, _NORM_CONSERVING_RATIO)
    ultrasoft = any(x.ultrasoft for x in _kinds(family.get_pseudos(structure=structure)).values())
    return None, _ULTRASOFT_RATIO if ultrasoft else _NORM_CONSERVING_RATIO
