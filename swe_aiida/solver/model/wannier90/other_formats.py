"""Names the files that people take for a model, and says how to get a model from each."""

import re
from pathlib import Path

from ....common.files import decode

_HDF5, _ZIP = b"\x89HDF\r\n\x1a\n", b"PK\x03\x04"
_COMPRESSED = b"\x1f\x8b", b"BZh", b"\xfd7zXZ"
# A record of unformatted Fortran starts with its length, and a checkpoint's first has 33 bytes.
_CHECKPOINT = re.compile(rb"(!\0\0\0|\0\0\0!)(\0\0\0\0)? ?written on")

_STRUCTURE_NAME = re.compile(
    r"(^|[._-])(POSCAR|CONTCAR|OUTCAR)|vasprun|"
    r"\.(m?cif|vasp|poscar|xyz|extxyz|xsf|pwi|pwo|struct|cell|res|pdb|traj)(\.gz|\.bz2|\.xz)?$",
    re.I,
)
_STRUCTURE_TEXT = re.compile(
    r"_cell_length_a|ATOMIC_POSITIONS|Program PWSCF|Lattice=\"|PRIMVEC|^ *lattice_vector |"
    r"\"(lattice|lattice_vectors|cell)\" *:|^ *(Direct|Cartesian|Selective dynamics) *$",
    re.I | re.M,
)
_OF_A_RUN = re.compile(r"_(tb|hr)\.dat|_centres\.xyz|\.(win|wout)")
_ENOUGH_BYTES = 1 << 16

# Other programs' Hamiltonians: what each is, and a pattern for its name and for its text.
_FOREIGN = (
    ("OpenMX's Wannier Hamiltonian", r"\.HWR", r"Number of Wigner-Seitz supercell"),
    ("OpenMX's Hamiltonian between atomic orbitals", r"\.(scfout|hks)", None),
    ("FPLO's Wannier Hamiltonian", r"\+hamdata|\+hamongrid", r"^ *nwan:\s+\d+\s+nspin:"),
    ("a sparse matrix of ABACUS", r"\.csr", r"^Matrix (Dimension|number) of \w+\(R\)"),
    ("SIESTA's Hamiltonian between atomic orbitals", r"\.(HSX|TSHS)", None),
    ("a model of Xatu", None, r"^ *# *bravais *(lattice|vectors)"),
    ("a matrix of DFTB+", r"(ham|over)(real|sqr)\d*\.dat", r"^#\s+IATOM1\s+INEIGH\s+IATOM2F"),
    ("a list of hoppings of RESPACK", r"dat\.h_mat_r", None),
    ("EPW's Wannier Hamiltonian", r"epwdata\.fmt|\.epmatwp", None),
    ("a restart file of GPAW", r"\.gpw", None),
)


def what_it_is(path: Path) -> str | None:
    """A sentence about a file of a kind that holds no model, or none that can be read here."""
    try:
        with path.open("rb") as file:
            start = file.read(_ENOUGH_BYTES)
    except (OSError, ValueError):
        return None
    if _CHECKPOINT.match(start) or re.search(r"\.chk(up|dn|\.fmt)?(\.gz)?$", path.name):
        return (
            "it is Wannier90's checkpoint, which holds no Hamiltonian. Add restart = plot and "
            "write_tb = true to the .win file and run wannier90.x again, with the .eig file there. "
            "That writes the _tb.dat, and does not repeat the localisation"
        )
    text = "" if start.startswith(_COMPRESSED) else decode(start)
    for kind, name, content in _FOREIGN:
        if (name and re.search(rf"({name})(\.gz|\.bz2|\.xz)?$", path.name, re.I)) or (
            content and re.search(content, text or "", re.I | re.M)
        ):
            return (
                f"it is {kind}, and only Wannier90's formats are read. Have that program, or "
                "Wannier90 through its interface, write a _tb.dat or _hr.dat; or build a Model "
                "from its matrices in Python"
            )
    if start.startswith(_HDF5):
        return (
            "it is an HDF5 file. Have the program that made it write a _tb.dat or _hr.dat "
            "(Wannier90: write_tb = true; TBmodels: Model.from_hdf5_file(...).to_hr_file(...)). "
            "A result file of swe-aiida holds spectra, and no model"
        )
    if start.startswith(_ZIP):
        return (
            "it is a zip or NumPy archive. A model file of swe-aiida ends in .npz and goes under "
            "model.npz; other programs should write a _tb.dat (WannierBerri: to_tb_file)"
        )
    is_structure = _STRUCTURE_NAME.search(path.name) or _STRUCTURE_TEXT.search(text or "")
    if is_structure and not _OF_A_RUN.search(path.name):
        return (
            "it is a crystal structure, not a Wannier model. "
            f"`swe run {path}` makes the model and its spectra, "
            "and with --dry-run only describes the crystal"
        )
    if text is None or "\0" in text:
        return (
            "it is a binary file. Have the program that made it write a _tb.dat or _hr.dat "
            "(Wannier90: write_tb = true)"
        )
    return None
