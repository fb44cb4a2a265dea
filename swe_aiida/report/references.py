"""The works that a methods paragraph may cite, and their numbers in it."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Reference(NamedTuple):
    text: str
    url: str | None


def _journal(text: str, doi: str) -> Reference:
    return Reference(text, f"https://doi.org/{doi}")


REFERENCES = {
    "aiida": _journal("S. P. Huber et al., Sci. Data 7, 300 (2020)", "10.1038/s41597-020-00638-4"),
    "cappellini": _journal(
        "G. Cappellini et al., Phys. Rev. B 47, 9892 (1993)", "10.1103/PhysRevB.47.9892"
    ),
    "espresso": _journal(
        "P. Giannozzi et al., J. Phys.: Condens. Matter 29, 465901 (2017)",
        "10.1088/1361-648X/aa8f79",
    ),
    "hse": _journal(
        "J. Heyd, G. E. Scuseria and M. Ernzerhof, J. Chem. Phys. 118, 8207 (2003)",
        "10.1063/1.1564060",
    ),
    "hse06": _journal(
        "A. V. Krukau, O. A. Vydrov, A. F. Izmaylov and G. E. Scuseria, "
        "J. Chem. Phys. 125, 224106 (2006)",
        "10.1063/1.2404663",
    ),
    "keldysh": Reference("L. V. Keldysh, JETP Lett. 29, 658 (1979)", None),
    "miglio": _journal(
        "A. Miglio et al., npj Comput. Mater. 6, 167 (2020)", "10.1038/s41524-020-00434-z"
    ),
    "oncv": _journal("D. R. Hamann, Phys. Rev. B 88, 085117 (2013)", "10.1103/PhysRevB.88.085117"),
    "pbe": _journal(
        "J. P. Perdew, K. Burke and M. Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996)",
        "10.1103/PhysRevLett.77.3865",
    ),
    "pseudodojo": _journal(
        "M. J. van Setten et al., Comput. Phys. Commun. 226, 39 (2018)", "10.1016/j.cpc.2018.01.012"
    ),
    "rytova": Reference(
        "N. S. Rytova, The screened potential of a point charge in a thin film (1967), "
        "arXiv:1806.00976",
        "https://arxiv.org/abs/1806.00976",
    ),
    "skone": _journal(
        "J. H. Skone, M. Govoni and G. Galli, Phys. Rev. B 89, 195112 (2014)",
        "10.1103/PhysRevB.89.195112",
    ),
    "swe": Reference(
        "E. B. Molinero et al., Semiconductor Wannier equations: a real-time, real-space approach "
        "to the nonlinear optical response in crystals, arXiv:2510.22064",
        "https://arxiv.org/abs/2510.22064",
    ),
    "wannier90": _journal(
        "G. Pizzi et al., J. Phys.: Condens. Matter 32, 165902 (2020)", "10.1088/1361-648X/ab51ff"
    ),
}


@dataclass
class Methods:
    text: str = ""
    references: list[Reference] = field(default_factory=list)

    def cite(self, *keys: str) -> str:
        """Numbers them in the order in which they come up."""
        self.references += [REFERENCES[k] for k in keys if REFERENCES[k] not in self.references]
        numbers = [str(self.references.index(REFERENCES[key]) + 1) for key in keys]
        return f" [{', '.join(numbers)}]" if keys else ""
