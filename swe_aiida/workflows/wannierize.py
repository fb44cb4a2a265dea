"""`swe.wannierize`: from a crystal structure to a Wannier model whose quality was measured."""

from typing import Any

from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder, if_, while_
from aiida_quantumespresso.calculations.pw2wannier90 import Pw2wannier90Calculation
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ..calculations.build_model import build_model
from ..calculations.keywords import as_validator
from ..calculations.open_grid import OpenGridCalculation
from ..calculations.project import ProjectCalculation
from ..calculations.quality import Limits, describe
from ..calculations.recipe import UNCACHED
from ..calculations.sheet import as_computed
from ..calculations.wannier90 import Wannier90Calculation
from ..common.inputs import validate
from ..data import ModelData
from ..solver.job import PulseKeys
from .base import load_codes, refusing
from .wannierization.by_projection import ByProjection
from .wannierization.by_pw2wannier90 import ByPw2wannier90
from .wannierization.inputs import PROGRAMS, WannierizeKeys, check_inputs, wannierize_inputs
from .wannierization.projection_keys import Correction, Search
from .wannierization.windows import Windows

_OPTIONAL_INPUTS = {
    "density_kpoints": (
        orm.KpointsData,
        "A coarser mesh for the PBE charge density, where swe project makes the orbitals. "
        "With it, that density is made without spin-orbit coupling.",
    ),
    "projections": (
        orm.List,
        "Trial orbitals, such as Mo:d. Without them they are chosen from the bands.",
    ),
    "photon_energy": (orm.Float, "In eV: the model is to hold all transitions up to here."),
    "excluded_bands": (orm.Int, "The lowest bands, to leave out."),
    "vacuum": (orm.Float, "Between a sheet's images, in A."),
    "protocol": (orm.Str, "Its name, for the model."),
}
# The inputs that are mappings, and their keys.
_KEYED_INPUTS: dict[str, tuple[Any, str]] = {
    "orbital_search": (
        Search,
        "aim_eV for the distance from the DFT bands, and how many denser_grids to try for it.",
    ),
    "correction": (
        Correction,
        "With it a hybrid functional runs on a coarse grid, and corrects a PBE model.",
    ),
    "pulse": (
        PulseKeys,
        "With photon_energy: the model is also to hold the plateau of this pulse's harmonics.",
    ),
    "windows": (Windows, "In eV from the gap."),
    "limits": (Limits, "Of a good model."),
}
_EXIT_CODES = (
    (401, "ERROR_SUB_PROCESS_FAILED_SCF", "The SCF run of pw.x failed: {cause}"),
    (402, "ERROR_EXCHANGE_NOT_CONVERGED", "The exact exchange did not converge in {cause}"),
    (403, "ERROR_SUB_PROCESS_FAILED_OPEN_GRID", "open_grid.x failed: {cause}"),
    (404, "ERROR_SUB_PROCESS_FAILED_NSCF", "The NSCF run of pw.x failed: {cause}"),
    (405, "ERROR_SUB_PROCESS_FAILED_WANNIER90_SETUP", "The set-up of Wannier90 failed: {cause}"),
    (406, "ERROR_SUB_PROCESS_FAILED_PW2WANNIER90", "pw2wannier90.x failed: {cause}"),
    (407, "ERROR_SUB_PROCESS_FAILED_WANNIER90", "Wannier90 failed: {cause}"),
    (408, "ERROR_SUB_PROCESS_FAILED_BANDS", "pw.x failed on the bands off the grid: {cause}"),
    (409, "ERROR_SUB_PROCESS_FAILED_PROJECT", "The projection on orbitals failed: {cause}"),
    (410, "ERROR_BAD_MODEL", "The Wannier model is not good enough: {cause}"),
)


@as_validator
def _validate(inputs: Any, ports: Any) -> None:
    for name, (keys, _) in _KEYED_INPUTS.items():
        if name in inputs:
            validate(keys, inputs[name].get_dict(), name)
    if "structure" in ports:
        check_inputs(inputs)


def _define_inputs(spec: Any) -> None:
    spec.input("structure", valid_type=orm.StructureData, help="Bulk, or a sheet in xy.")
    spec.input("kpoints", valid_type=orm.KpointsData, help="A mesh through Gamma.")
    spec.input("off_grid_kpoints", valid_type=orm.KpointsData, help="Where to test the model.")
    for name, (kind, words) in _OPTIONAL_INPUTS.items():
        spec.input(name, valid_type=kind, required=False, help=words)
    for name, (_, words) in _KEYED_INPUTS.items():
        absent = {"required": False} if name in ("correction", "pulse") else {"default": orm.Dict}
        spec.input(name, valid_type=orm.Dict, help=words, **absent)
    words = "Average the model over the crystal's operations and time reversal."
    spec.input("symmetrise", valid_type=orm.Bool, default=lambda: orm.Bool(True), help=words)
    words = "Marks the model, and so its spectra, as too coarse to quote."
    spec.input("preview", valid_type=orm.Bool, default=lambda: orm.Bool(False), help=words)

    ours = "kpoints", "kpoints_distance", "kpoints_force_parity", "clean_workdir"
    expose = spec.expose_inputs
    expose(PwBaseWorkChain, "scf", exclude=(*ours, "pw.structure", "pw.parent_folder"))
    expose(OpenGridCalculation, "open_grid", exclude=("parent_folder",))
    expose(ProjectCalculation, "project", include=("code", "metadata"))
    expose(Pw2wannier90Calculation, "pw2wannier90", exclude=("parent_folder", "nnkp_file"))
    expose(Wannier90Calculation, "wannier90", include=("code", "parameters", "metadata"))
    for step in "open_grid", "project":
        spec.inputs[step].required = spec.inputs[step].populate_defaults = False
    # Each of the two Wannier90 calculations brings its own parser.
    del spec.inputs["wannier90"]["metadata"]["options"]["parser_name"]


class WannierizeWorkChain(ByProjection, ByPw2wannier90):
    """pw.x, the projection of its states on orbitals, Wannier90, then a test of the model.

    On its own grid a model equals the DFT bands almost by construction, so it is tested between
    the points. `swe project` chooses the orbitals, unless the inputs set the bands or windows by
    hand: then pw2wannier90.x projects, and Wannier90 disentangles.
    """

    _protocol_file = "wannierize.yaml"

    @classmethod
    def define(cls: Any, spec: Any) -> None:
        super().define(spec)
        _define_inputs(spec)
        spec.inputs.validator = _validate
        spec.outline(
            cls.setup,
            if_(cls.projects)(*cls.steps_by_projection()).else_(*cls.steps_by_pw2wannier90()),
            while_(cls.lacks_orbitals)(cls.run_wannier90, cls.inspect_wannier90),
            cls.results,
        )
        spec.output("model", valid_type=ModelData, help="Only if it is within the limits.")
        spec.output("quality", valid_type=orm.Dict, help="Spreads, distances, symmetry, faults.")
        for status, label, message in _EXIT_CODES:
            spec.exit_code(status, label, message)

    @classmethod
    def checked_keys(cls, protocol: str | None, overrides: dict[str, Any] | None) -> WannierizeKeys:
        return validate(WannierizeKeys, cls.get_protocol_inputs(protocol, overrides), "wannierize")

    @classmethod
    def get_builder_from_protocol(
        cls,
        codes: dict[str, orm.AbstractCode | str],
        structure: orm.StructureData,
        protocol: str | None = None,
        overrides: dict[str, Any] | None = None,
        options: dict[str, Any] | None = None,
    ) -> ProcessBuilder:
        """`codes` has pw, open_grid, pw2wannier90, wannier90 and, for orbitals that are chosen
        from the bands, swe. `options` go to every job."""
        keys = cls.checked_keys(protocol, overrides)
        loaded = load_codes(codes, [*PROGRAMS, *({"swe"} & set(codes))])
        builder = cls.get_builder()
        with refusing("wannierize"):
            inputs = wannierize_inputs(loaded, structure, keys, protocol, options)
            check_inputs(inputs)
            builder._update(inputs)
        return builder

    def setup(self) -> None:
        self.ctx.structure = as_computed(self.inputs.structure, self.inputs.get("vacuum"))
        self.ctx.kpoints = self.inputs.kpoints

    def results(self) -> ExitCode | None:
        _, node = build_model.run_get_node(
            structure=self.ctx.structure,
            kpoints=self.ctx.kpoints,
            wannier90=self.ctx.wannier90.outputs.output_parameters,
            files=self.ctx.wannier90.outputs.retrieved,
            limits=self.inputs.limits,
            preview=self.inputs.preview,
            projections=self.ctx.projections if self.inputs.symmetrise else None,
            protocol=self.inputs.get("protocol"),
            **(self._found_by_projection() if self.projects() else self._found_by_pw2wannier90()),
            **UNCACHED,
        )
        if failure := self._check(node, "ERROR_SUB_PROCESS_FAILED_WANNIER90"):
            return failure
        outputs = {name: node.outputs[name] for name in node.outputs}
        self.out_many(outputs)
        self.report(describe(outputs["quality"].get_dict()))
        if faults := outputs["quality"]["faults"]:
            return self.exit_codes.ERROR_BAD_MODEL.format(cause="; ".join(faults))
        return None
