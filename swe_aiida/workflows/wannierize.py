"""`swe.wannierize`: from a crystal structure to a Wannier model whose quality was measured."""

from typing import Any

from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder, if_
from aiida_quantumespresso.calculations.pw2wannier90 import Pw2wannier90Calculation
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ..calculations.build_model import build_model
from ..calculations.open_grid import OpenGridCalculation
from ..calculations.pw import exchange_converged
from ..calculations.quality import Limits, band_edges, describe, spin_degeneracy
from ..calculations.sheet import SHEET, centre_sheet
from ..calculations.wannier90 import Wannier90Calculation, wannier90_calculation
from ..data import ModelData
from ..solver import InputError
from ..solver.bands import k_grid
from ..solver.inputs import validate
from . import dft
from .base import ProtocolWorkChain, load_codes, refusing
from .orbitals import count_orbitals
from .wannierize_inputs import PROGRAMS, WannierizeKeys, check_inputs, wannierize_inputs
from .windows import Windows, band_selection

_EXIT_CODES = (
    (401, "ERROR_SUB_PROCESS_FAILED_SCF", "The SCF run of pw.x failed: {cause}"),
    (402, "ERROR_EXCHANGE_NOT_CONVERGED", "The exact exchange did not converge in {cause}"),
    (403, "ERROR_SUB_PROCESS_FAILED_OPEN_GRID", "open_grid.x failed: {cause}"),
    (404, "ERROR_SUB_PROCESS_FAILED_NSCF", "The NSCF run of pw.x failed: {cause}"),
    (405, "ERROR_SUB_PROCESS_FAILED_WANNIER90_SETUP", "The set-up of Wannier90 failed: {cause}"),
    (406, "ERROR_SUB_PROCESS_FAILED_PW2WANNIER90", "pw2wannier90.x failed: {cause}"),
    (407, "ERROR_SUB_PROCESS_FAILED_WANNIER90", "Wannier90 failed: {cause}"),
    (408, "ERROR_SUB_PROCESS_FAILED_BANDS", "pw.x failed on the bands off the grid: {cause}"),
    (410, "ERROR_BAD_MODEL", "The Wannier model is not good enough: {cause}"),
)
# Projection alone: localising mixes the spins and can break the crystal's symmetry.
_WANNIER90 = {"num_iter": 0, "write_tb": True, "use_ws_distance": True, "search_shells": 120}


def _validate(inputs: Any, ports: Any) -> str | None:
    try:
        validate(Windows, inputs["windows"].get_dict(), "windows")
        validate(Limits, inputs["limits"].get_dict(), "limits")
        if "structure" in ports:
            check_inputs(inputs)
    except InputError as error:
        return str(error)
    return None


class WannierizeWorkChain(ProtocolWorkChain):
    """pw.x, the full k grid, pw2wannier90.x and Wannier90, then a test of the model.

    On its own grid a model equals the DFT bands almost by construction, so it is tested between
    the points. pw.x gives no such bands for a hybrid functional. There the same chain runs first
    with PBE, and that twin's error stands for the model's. It also shows a poor choice of
    orbitals before the costly run.
    """

    _protocol_file = "wannierize.yaml"

    @classmethod
    def define(cls: Any, spec: Any) -> None:
        super().define(spec)
        cls._define_inputs(spec)
        spec.outline(
            cls.setup,
            if_(cls.is_hybrid)(cls.run_twin, cls.inspect_twin),
            cls.run_scf,
            cls.inspect_scf,
            if_(cls.is_hybrid)(cls.run_open_grid, cls.inspect_open_grid).else_(
                cls.run_bands, cls.inspect_bands, cls.run_nscf, cls.inspect_nscf
            ),
            cls.run_wannier90_setup,
            cls.inspect_wannier90_setup,
            cls.run_pw2wannier90,
            cls.inspect_pw2wannier90,
            cls.run_wannier90,
            cls.inspect_wannier90,
            cls.results,
        )
        spec.output("model", valid_type=ModelData, help="Only if it is within the limits.")
        spec.output("quality", valid_type=orm.Dict, help="Spreads, distances, symmetry, faults.")
        for status, label, message in _EXIT_CODES:
            spec.exit_code(status, label, message)

    @staticmethod
    def _define_inputs(spec: Any) -> None:
        spec.input("structure", valid_type=orm.StructureData, help="Bulk, or a sheet in xy.")
        spec.input("kpoints", valid_type=orm.KpointsData, help="A mesh through Gamma.")
        spec.input("off_grid_kpoints", valid_type=orm.KpointsData, help="Where to test the model.")
        spec.input("projections", valid_type=orm.List, help="Trial orbitals, such as Mo:d.")
        spec.input("excluded_bands", valid_type=orm.Int, help="The lowest bands, to leave out.")
        spec.input(
            "vacuum", valid_type=orm.Float, required=False, help="Between a sheet's images, in A."
        )
        spec.input("windows", valid_type=orm.Dict, default=orm.Dict, help="In eV from the gap.")
        spec.input("limits", valid_type=orm.Dict, default=orm.Dict, help="Of a good model.")
        spec.input(
            "symmetrise",
            valid_type=orm.Bool,
            default=lambda: orm.Bool(True),
            help="Average the model over the crystal's operations and time reversal.",
        )
        spec.input(
            "preview",
            valid_type=orm.Bool,
            default=lambda: orm.Bool(False),
            help="Marks the model, and so its spectra, as too coarse to quote.",
        )
        ours = "kpoints", "kpoints_distance", "kpoints_force_parity", "clean_workdir"
        spec.expose_inputs(
            PwBaseWorkChain, "scf", exclude=(*ours, "pw.structure", "pw.parent_folder")
        )
        spec.expose_inputs(
            OpenGridCalculation,
            "open_grid",
            exclude=("parent_folder",),
            namespace_options={"required": False, "populate_defaults": False},
        )
        spec.expose_inputs(
            Pw2wannier90Calculation, "pw2wannier90", exclude=("parent_folder", "nnkp_file")
        )
        spec.expose_inputs(
            Wannier90Calculation, "wannier90", include=("code", "parameters", "metadata")
        )
        # Each of the two Wannier90 calculations brings its own parser.
        del spec.inputs["wannier90"]["metadata"]["options"]["parser_name"]
        spec.inputs.validator = _validate

    @classmethod
    def get_builder_from_protocol(
        cls,
        codes: dict[str, orm.AbstractCode | str],
        structure: orm.StructureData,
        protocol: str | None = None,
        overrides: dict[str, Any] | None = None,
        options: dict[str, Any] | None = None,
    ) -> ProcessBuilder:
        """`codes` has pw, open_grid, pw2wannier90 and wannier90; `options` go to every job."""
        keys = validate(WannierizeKeys, cls.get_protocol_inputs(protocol, overrides), "wannierize")
        loaded, builder = load_codes(codes, PROGRAMS), cls.get_builder()
        with refusing("wannierize"):
            inputs = wannierize_inputs(loaded, structure, keys, protocol, options)
            check_inputs(inputs)
            builder._update(inputs)
        return builder

    def setup(self) -> None:
        self.ctx.structure = self.inputs.structure
        if self.inputs.structure.pbc == SHEET:
            self.ctx.structure = centre_sheet(self.inputs.structure, self.inputs.get("vacuum"))

    def is_hybrid(self) -> bool:
        return dft.is_hybrid(self.inputs.scf)

    def run_twin(self) -> Any:
        inputs = {name: value for name, value in self.inputs.items() if name != "metadata"}
        inputs |= {"scf": self._scf_inputs(), "clean_workdir": orm.Bool(False)}
        inputs["scf"]["pw"]["parameters"] = dft.twin_parameters(self.inputs.scf.pw.parameters)
        return self._run("twin", "the PBE twin, to test the interpolation", type(self), inputs)

    def inspect_twin(self) -> ExitCode | None:
        twin = self.ctx.twin
        if twin.is_finished_ok:
            self.ctx.off_grid = twin.outputs.quality
            return None
        if "quality" in twin.outputs:
            self.out("quality", twin.outputs.quality)
        if twin.exit_status:
            return ExitCode(twin.exit_status, f"In the PBE twin: {twin.exit_message}")
        return self._check(twin, "ERROR_SUB_PROCESS_FAILED_SCF")

    def run_scf(self) -> Any:
        inputs = self._scf_inputs() | {"kpoints": self.inputs.kpoints}
        inputs["pw"]["structure"] = self.ctx.structure
        if "twin" in self.ctx and self.ctx.twin.outputs.quality["dft_gap_eV"] == 0:
            inputs["pw"]["parameters"] = dft.gapless_parameters(inputs["pw"]["parameters"])
        functional = dft.system(inputs).get("input_dft", "pbe").upper()
        grid = " x ".join(map(str, self._grid))
        return self._run("scf", f"pw.x, {functional} on {grid} k points", PwBaseWorkChain, inputs)

    def inspect_scf(self) -> ExitCode | None:
        scf = self.ctx.scf
        if (
            scf.is_finished_ok
            and self.is_hybrid()
            and not exchange_converged(scf.outputs.retrieved)
        ):
            cause = f"PwCalculation {scf.outputs.retrieved.creator.pk}"
            return self.exit_codes.ERROR_EXCHANGE_NOT_CONVERGED.format(cause=cause)
        return self._check(scf, "ERROR_SUB_PROCESS_FAILED_SCF")

    def run_open_grid(self) -> Any:
        inputs = self.exposed_inputs(OpenGridCalculation, "open_grid")
        inputs["parent_folder"] = self.ctx.scf.outputs.remote_folder
        return self._run("open_grid", "open_grid.x", OpenGridCalculation, inputs)

    def inspect_open_grid(self) -> ExitCode | None:
        if failure := self._check(self.ctx.open_grid, "ERROR_SUB_PROCESS_FAILED_OPEN_GRID"):
            return failure
        self.ctx.full_grid = self.ctx.open_grid.outputs.kpoints
        self.ctx.wave_functions = self.ctx.open_grid.outputs.remote_folder
        self.ctx.grid_bands = self.ctx.scf.outputs.output_band
        return None

    def run_bands(self) -> Any:
        inputs = self._fixed_potential_inputs("bands", self.inputs.off_grid_kpoints)
        return self._run("bands", "pw.x, bands off the grid", PwBaseWorkChain, inputs)

    def inspect_bands(self) -> ExitCode | None:
        if failure := self._check(self.ctx.bands, "ERROR_SUB_PROCESS_FAILED_BANDS"):
            return failure
        self.ctx.off_grid = self.ctx.bands.outputs.output_band
        return None

    def run_nscf(self) -> Any:
        points = orm.KpointsData()
        points.set_kpoints(k_grid(self._grid))
        inputs = self._fixed_potential_inputs("nscf", points)
        return self._run("nscf", "pw.x, NSCF on the full grid", PwBaseWorkChain, inputs)

    def inspect_nscf(self) -> ExitCode | None:
        if failure := self._check(self.ctx.nscf, "ERROR_SUB_PROCESS_FAILED_NSCF"):
            return failure
        self.ctx.full_grid = self.ctx.nscf.inputs.kpoints
        self.ctx.wave_functions = self.ctx.nscf.outputs.remote_folder
        self.ctx.grid_bands = self.ctx.nscf.outputs.output_band
        return None

    def run_wannier90_setup(self) -> Any:
        self.ctx.wannier90_parameters = self._wannier90_parameters().store()
        inputs = self._wannier90_inputs() | {"settings": orm.Dict({"postproc_setup": True})}
        return self._run("wannier90_setup", "wannier90.x -pp", wannier90_calculation(), inputs)

    def inspect_wannier90_setup(self) -> ExitCode | None:
        return self._check(self.ctx.wannier90_setup, "ERROR_SUB_PROCESS_FAILED_WANNIER90_SETUP")

    def run_pw2wannier90(self) -> Any:
        inputs = self.exposed_inputs(Pw2wannier90Calculation, "pw2wannier90")
        inputs["parent_folder"] = self.ctx.wave_functions
        inputs["nnkp_file"] = self.ctx.wannier90_setup.outputs.nnkp_file
        return self._run("pw2wannier90", "pw2wannier90.x", Pw2wannier90Calculation, inputs)

    def inspect_pw2wannier90(self) -> ExitCode | None:
        return self._check(self.ctx.pw2wannier90, "ERROR_SUB_PROCESS_FAILED_PW2WANNIER90")

    def run_wannier90(self) -> Any:
        inputs = self._wannier90_inputs()
        inputs["remote_input_folder"] = self.ctx.pw2wannier90.outputs.remote_folder
        return self._run("wannier90", "wannier90.x", wannier90_calculation(), inputs)

    def inspect_wannier90(self) -> ExitCode | None:
        return self._check(self.ctx.wannier90, "ERROR_SUB_PROCESS_FAILED_WANNIER90")

    def results(self) -> ExitCode | None:
        _, node = build_model.run_get_node(
            structure=self.ctx.structure,
            kpoints=self.inputs.kpoints,
            scf=self.ctx.scf.outputs.output_parameters,
            grid_bands=self.ctx.grid_bands,
            wannier90=self.ctx.wannier90.outputs.output_parameters,
            files=self.ctx.wannier90.outputs.retrieved,
            limits=self.inputs.limits,
            preview=self.inputs.preview,
            off_grid=self.ctx.off_grid,
            projections=self.inputs.projections if self.inputs.symmetrise else None,
        )
        if failure := self._check(node, "ERROR_SUB_PROCESS_FAILED_WANNIER90"):
            return failure
        outputs = {name: node.outputs[name] for name in node.outputs}
        self.out_many(outputs)
        self.report(describe(outputs["quality"].get_dict()))
        if faults := outputs["quality"]["faults"]:
            return self.exit_codes.ERROR_BAD_MODEL.format(cause="; ".join(faults))
        return None

    @property
    def _grid(self) -> Any:
        return self.inputs.kpoints.get_kpoints_mesh()[0]

    def _scf_inputs(self) -> dict[str, Any]:
        return self.exposed_inputs(PwBaseWorkChain, "scf", agglomerate=False)

    def _fixed_potential_inputs(self, calculation: str, points: orm.KpointsData) -> dict[str, Any]:
        inputs = self._scf_inputs()
        inputs["kpoints"] = points
        inputs["pw"] |= {
            "structure": self.ctx.structure,
            "parent_folder": self.ctx.scf.outputs.remote_folder,
            "parameters": dft.fixed_potential_parameters(inputs["pw"]["parameters"], calculation),
        }
        return inputs

    def _wannier90_parameters(self) -> orm.Dict:
        scf, bands = self.ctx.scf.outputs.output_parameters, self.ctx.grid_bands
        spinor = 2 // spin_degeneracy(scf)
        selection = band_selection(
            bands.get_bands(),
            band_edges(bands, scf),
            orbitals=spinor
            * count_orbitals(self.ctx.structure, self.inputs.projections.get_list()),
            excluded=self.inputs.excluded_bands.value,
            windows=Windows(**self.inputs.windows.get_dict()),
        )
        ours = _WANNIER90 | selection | {"mp_grid": self._grid, "spinors": spinor == 2}
        return orm.Dict(ours | self.inputs.wannier90.parameters.get_dict())

    def _wannier90_inputs(self) -> dict[str, Any]:
        return self.exposed_inputs(Wannier90Calculation, "wannier90", agglomerate=False) | {
            "structure": self.ctx.structure,
            "kpoints": self.ctx.full_grid,
            "projections": self.inputs.projections,
            "parameters": self.ctx.wannier90_parameters,
        }
