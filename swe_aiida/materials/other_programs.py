"""Says whose a file is, when it could not be read as a structure."""

import re

# A pattern that only this kind of file has near its start, in the order in which they are tried.
_SIGNS = {
    "a VESTA file": r"^#VESTA_FORMAT_VERSION",
    "a web page": r"\A\s*<(!doctype html|html)",
    "a PDF document": r"\A%PDF-",
    "a word processor's document": r"\A\{\\rtf",
    "a ZIP archive or an office document": r"\APK\x03\x04",
    "a structure of pymatgen": r'"@module" *: *"pymatgen|"lattice" *: *\{\s*"matrix"',
    "a file of Materials Studio": r"^# MSI CERIUS2|^!BIOSYM archive|<!DOCTYPE XSD",
    "a file of CrystalMaker": r"CrystalMaker|^LATC\b",
    "an input of Wannier90": r"^ *begin +(unit_cell_cart|atoms_frac|atoms_cart)\b",
    "an input of SIESTA": r"^ *%block +(AtomicCoordinatesAndAtomicSpecies|ChemicalSpeciesLabel)",
    "an input of CP2K": r"^ *&(FORCE_EVAL|SUBSYS)\b",
    "an input of CPMD": r"^ *&CPMD\b",
    "an input of SALMON": r"^ *&atomic_(red_)?coor\b",
    "an input of ph.x": r"^ *&inputph\b",
    "an input of ABINIT": r"^ *(acell|znucl|xred)\b",
    "an input of OpenMX": r"^ *<Atoms\.SpeciesAndCoordinates",
    "an input of Octopus": r"^ *% *(ReducedCoordinates|LatticeParameters)\b",
    "an input of Elk": r"^avec\b",
    "an input of exciting": r"<basevect>",
    "an input of CRYSTAL": r"\A.*\n(CRYSTAL|SLAB)\s*\n *\d",
}
_START = 100_000


def other_format(content: bytes) -> str | None:
    start = content[:_START].decode("latin-1")
    return next((kind for kind, sign in _SIGNS.items() if re.search(f"(?im){sign}", start)), None)
