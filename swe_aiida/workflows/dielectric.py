"""`swe.dielectric`: gives a model its crystal's screening, from the linear response of ph.x."""

from typing import Any

from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain
from pydantic import Field

from ..calculations.keywords import as_validator, check_keywords
from ..calculations.ph import PhCalculation
from ..calculations.recipe import UNCACHED
from ..calculations.screening import add_screening
from ..calculations.sheet import SHEET, as_computed
from ..common.inputs import Section, validate
from ..common.key_types import Positive, Shape
from ..data import ModelData
from ..solver import InputError
from .base import ProtocolWorkChain, check_beside_pw, load_codes, refusing
from .electric_field import ElectricFieldWorkChain
from .wannierization import dft, families, grids, ranks
from .wannierization.inputs import Setup, StepKeys, check_jobs
from .wannierize import WannierizeWorkChain

# Above this direct gap the response is local enough for a mesh that is coarser by this factor.
_WIDE_GAP_EV, _COARSER = 4.0, 1.5
# A band edge on the mesh weighs more in two dimensions than in three.
_FINER_IN_A_SHEET = 0.85


class DielectricKeys(Section):
    """The keys of a protocol and of its overrides (docs/reference/workflows.md)."""

    kpoints_distance: Positive
    kpoints: Shape | None = None
    cheap_cutoff: bool
    ph: StepKeys = Field(default_factory=StepKeys)


def _check_ph(parameters: dict[str, Any]) -> None:
    """The plugin would refuse some only once the model is made."""
    source = "dielectric.ph.parameters"
    check_keywords({"dielectric.ph": parameters})
    if set(parameters) != {"INPUTPH"}:
        raise InputError(f"{source} should hold INPUTPH alone; got {', '.join(parameters)}")
    given = {key.lower() for key in parameters["INPUTPH"]}
    if taken := [key for _, key in PhCalculation._blocked_keywords if key in given]:
        raise InputError(f"{source}.INPUTPH.{taken[0]} is set by AiiDA; leave it out")


def check_dielectric(inputs: Any) -> None:
    """Finds, before anything is computed, what would stop a step of `swe.dielectric`."""
    pw, ph = inputs["scf"]["pw"], inputs["linear_response"]["ph"]
    check_jobs({"dielectric.scf.pw": pw, "dielectric.ph": ph})
    _check_ph(ph["parameters"].get_dict())
    check_beside_pw(pw["code"], {"ph": ph["code"]})


def dielectric_inputs(
    codes: dict[str, orm.AbstractCode | str],
    keys: DielectricKeys,
    options: dict[str, Any] | None,
    of_model: dict[str, Any],
    setup: Setup,
) -> dict[str, Any]:
    """All but the structure and the model. `of_model` holds the inputs of `swe.wannierize`."""
    structure = setup.structure
    distance = keys.kpoints_distance * (_FINER_IN_A_SHEET if structure.pbc == SHEET else 1)
    grid = keys.kpoints or grids.k_grid(
        structure, distance, halves=False, key="dielectric.kpoints_distance"
    )
    grids.check_grids(structure.pbc, grid, None, key="dielectric.kpoints")
    cutoff, pw = setup.cheap_cutoff, of_model["scf"]["pw"]
    run = dft.for_electric_field(pw["parameters"].get_dict(), cutoff if keys.cheap_cutoff else None)
    if not families.needing_spinors(pw["pseudos"]):
        run = dft.without_spin_orbit(run)
    scf = {"kpoints": grids.shifted_mesh(structure, grid), "pw": pw | {"parameters": orm.Dict(run)}}
    # The phonons of a polar crystal narrow its gap, which only a hybrid has well enough to tell.
    is_polar = setup.hybrid and all(structure.pbc) and len(structure.get_symbols_set()) > 1
    given = keys.ph.parameters["INPUTPH"]
    phonons = dict.fromkeys(("trans", "zeu"), given.get("trans", is_polar))
    step = keys.ph.model_copy(update={"parameters": {"INPUTPH": phonons | given}})
    with refusing("dielectric"):
        ph = step.job(load_codes(codes, ["ph"])["ph"], True, options)
    inputs = {
        "scf": of_model["scf"] | scf,
        "linear_response": {"ph": ranks.with_pencils(ph, structure, cutoff)},
    }
    if not keys.kpoints:
        coarse = grids.k_grid(structure, _COARSER * distance, halves=False)
        inputs["wide_gap_kpoints"] = grids.shifted_mesh(structure, coarse)
    if "vacuum" in of_model:
        inputs["vacuum"] = of_model["vacuum"]
    check_dielectric(inputs)
    return inputs


def _pbe_model(model: ModelData) -> orm.ArrayData | None:
    """What the choice of its orbitals gave, if `swe project` made it for a hybrid functional."""
    built: Any = model.creator
    choice = built.inputs.choice.creator if built and "choice" in built.inputs else None
    return choice.outputs.pbe_model if choice and "pbe_model" in choice.outputs else None


@as_validator
def _validate(inputs: Any, ports: Any) -> None:
    if "structure" in ports:
        check_dielectric(inputs)


class DielectricWorkChain(ProtocolWorkChain):
    """pw.x with PBE, then ph.x for the dielectric tensor and a polar crystal's phonons."""

    _protocol_file = "dielectric.yaml"

    @classmethod
    def define(cls: Any, spec: Any) -> None:
        super().define(spec)
        spec.input("structure", valid_type=orm.StructureData, help="Bulk, or a sheet in xy.")
        spec.input("model", valid_type=ModelData, help="Of that structure, from swe.wannierize.")
        spec.input(
            "vacuum", valid_type=orm.Float, required=False, help="Between a sheet's images, in A."
        )
        spec.input(
            "wide_gap_kpoints",
            valid_type=orm.KpointsData,
            required=False,
            help=f"In place of scf.kpoints, if the model's direct gap exceeds {_WIDE_GAP_EV:g} eV.",
        )
        spec.expose_inputs(PwBaseWorkChain, "scf", exclude=("clean_workdir", "pw.structure"))
        spec.expose_inputs(
            ElectricFieldWorkChain,
            "linear_response",
            include=("ph", "max_iterations", "metadata"),
        )
        del spec.inputs["linear_response"]["ph"]["parent_folder"]
        spec.inputs.validator = _validate
        spec.outline(cls.run_scf, cls.inspect_child, cls.run_ph, cls.inspect_child, cls.results)
        spec.output("model", valid_type=ModelData, help="The same, with its screening.")
        spec.exit_code(401, "ERROR_SUB_PROCESS_FAILED_SCF", "The SCF run of pw.x failed: {cause}")
        spec.exit_code(402, "ERROR_SUB_PROCESS_FAILED_PH", "ph.x failed: {cause}")

    @classmethod
    def checked_keys(cls, protocol: str | None, overrides: dict[str, Any] | None) -> DielectricKeys:
        keys = validate(DielectricKeys, cls.get_protocol_inputs(protocol, overrides), "dielectric")
        _check_ph(keys.ph.parameters)
        return keys

    @classmethod
    def get_builder_from_protocol(
        cls,
        codes: dict[str, orm.AbstractCode | str],
        structure: orm.StructureData,
        protocol: str | None = None,
        overrides: dict[str, Any] | None = None,
        options: dict[str, Any] | None = None,
        wannierize: dict[str, Any] | None = None,
    ) -> ProcessBuilder:
        """All inputs but `model`. `codes` has ph, and those of `swe.wannierize`.

        `wannierize` holds the overrides with which the model is made: its pseudopotentials,
        vacuum and settings of pw.x serve here too.
        """
        keys = cls.checked_keys(protocol, overrides)
        of_model: Any = WannierizeWorkChain.get_builder_from_protocol(
            codes, structure, protocol, wannierize, options
        )._inputs(prune=True)
        setup = Setup(structure, WannierizeWorkChain.checked_keys(protocol, wannierize))
        inputs = dielectric_inputs(codes, keys, options, of_model, setup)
        builder = cls.get_builder()
        with refusing("dielectric"):
            builder._update(inputs, structure=structure)
        return builder

    def run_scf(self) -> None:
        self.ctx.structure = as_computed(self.inputs.structure, self.inputs.get("vacuum"))
        inputs: dict[str, Any] = self.exposed_inputs(PwBaseWorkChain, "scf", agglomerate=False)
        inputs["pw"]["structure"] = self.ctx.structure
        gap_eV = self.inputs.model.base.attributes.get("direct_gap_eV") or 0
        if "wide_gap_kpoints" in self.inputs and gap_eV > _WIDE_GAP_EV:
            inputs["kpoints"] = self.inputs.wide_gap_kpoints
        inputs = ranks.with_fewer_pools(inputs)
        self._run("scf", "pw.x, PBE for the screening", PwBaseWorkChain, inputs)

    def run_ph(self) -> None:
        inputs = self.exposed_inputs(ElectricFieldWorkChain, "linear_response", agglomerate=False)
        grid = grids.shape_of(self.ctx.scf.inputs.kpoints)
        if (pools := ranks.pools(ranks.ranks_of(inputs["ph"]), self.ctx.structure, grid)) > 1:
            inputs["ph"] = ranks.with_flag(inputs["ph"], "-nk", str(pools))
        inputs["ph"]["parent_folder"] = self.ctx.scf.outputs.remote_folder
        inputs["qpoints"] = gamma = orm.KpointsData()
        gamma.set_cell_from_structure(self.ctx.structure)
        gamma.set_kpoints([[0.0, 0.0, 0.0]])
        self._run("ph", "ph.x, for the dielectric tensor", ElectricFieldWorkChain, inputs)

    def results(self) -> ExitCode | None:
        _, node = add_screening.run_get_node(
            self.inputs.model,
            self.ctx.structure,
            self.ctx.ph.outputs.retrieved,
            self.ctx.scf.inputs.kpoints,
            _pbe_model(self.inputs.model),
            **UNCACHED,
        )
        if failure := self._check(node, "ERROR_SUB_PROCESS_FAILED_PH"):
            return failure
        self.out("model", node.outputs.model)
        return None
