"""What all steps of `swe.wannierize` share: running pw.x and Wannier90."""

import re
from typing import Any

from aiida import orm
from aiida.engine import ExitCode
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ...calculations.pw import last_words
from ...calculations.wannier90 import Wannier90Calculation, wannier90_calculation
from ...solver.model import k_grid
from ..base import ProtocolWorkChain
from ..causes import cause_of
from ..hybrid_scf import HybridScfWorkChain
from . import dft, grids
from .windows import mended_windows

# Projection alone: localising mixes the spins and can break the crystal's symmetry.
_WANNIER90 = {"num_iter": 0, "use_ws_distance": True, "search_shells": 120}
_NO_B_VECTORS = re.compile(r"kmesh|B1|neighbour|bk directions")
# In turn: a long cell needs many shells; shells that nearly coincide must be told apart; and those
# that the rounding of a cell has split must be joined.
_B_VECTOR_REMEDIES = {"search_shells": 300}, {"kmesh_tol": 1e-8}, {"kmesh_tol": 1e-4}


class Steps(ProtocolWorkChain):
    """The context holds the `structure` and its `kpoints`. Before Wannier90 runs, each route adds
    `states`, the run of pw.x that has the model's Bloch states; the `full_grid` as a list; the
    orbitals' `projections`; its `keywords` for Wannier90; and the job that wrote the `overlaps`."""

    def is_hybrid(self) -> bool:
        return dft.is_hybrid(self.inputs.scf)

    def lacks_setup(self) -> bool:
        return not ("wannier90_setup" in self.ctx and self.ctx.wannier90_setup.is_finished_ok)

    def lacks_orbitals(self) -> bool:
        return not ("wannier90" in self.ctx and self.ctx.wannier90.is_finished_ok)

    def inspect_scf(self) -> ExitCode | None:
        stalled = HybridScfWorkChain.exit_codes.ERROR_EXCHANGE_NOT_CONVERGED
        if self.ctx.child.exit_status == stalled.status:
            return self._check(self.ctx.child, "ERROR_EXCHANGE_NOT_CONVERGED")
        return self._check(self.ctx.child, "ERROR_SUB_PROCESS_FAILED_SCF")

    def run_wannier90_setup(self) -> None:
        if "wannier90_parameters" not in self.ctx:
            spinors = dft.spin_components(self.inputs.scf) == 2
            ours = _WANNIER90 | self.ctx.keywords | {"mp_grid": self._grid, "spinors": spinors}
            theirs = self.inputs.wannier90.parameters.get_dict()
            self.ctx.wannier90_parameters = orm.Dict(ours | theirs).store()
            self.ctx.remedies = list(_B_VECTOR_REMEDIES)
        inputs = self._wannier90_inputs() | {"settings": orm.Dict({"postproc_setup": True})}
        self._run("wannier90_setup", "wannier90.x -pp", wannier90_calculation(), inputs)

    def inspect_wannier90_setup(self) -> ExitCode | None:
        if self.ctx.remedies and _NO_B_VECTORS.search(last_words(self.ctx.child)):
            return self._retry_wannier90(self.ctx.remedies.pop(0))
        return self.inspect_child()

    def run_wannier90(self) -> None:
        inputs = self._wannier90_inputs()
        inputs["remote_input_folder"] = self.ctx.overlaps.outputs.remote_folder
        self._run("wannier90", "wannier90.x", wannier90_calculation(), inputs)

    def inspect_wannier90(self) -> ExitCode | None:
        keywords, bands = self.ctx.wannier90_parameters, self.ctx.states.outputs.output_band
        changes = mended_windows(last_words(self.ctx.child), keywords.get_dict(), bands.get_bands())
        return self._retry_wannier90(changes) if changes else self.inspect_child()

    @property
    def _grid(self) -> Any:
        return self.ctx.kpoints.get_kpoints_mesh()[0]

    @property
    def _namelists(self) -> dft.Namelists:
        return dft.namelists(self.inputs.scf)

    def _all_points(self) -> orm.KpointsData:
        return grids.listed(k_grid(self._grid))

    def _pw_inputs(self, kpoints: orm.KpointsData, run: dft.Namelists) -> dict[str, Any]:
        inputs: dict[str, Any] = self.exposed_inputs(PwBaseWorkChain, "scf", agglomerate=False)
        inputs["kpoints"] = kpoints
        inputs["pw"] |= {"structure": self.ctx.structure, "parameters": orm.Dict(run)}
        return inputs

    def _run_scf(self, step: str, inputs: dict[str, Any], words: str = "k points") -> None:
        functional = dft.system(inputs).get("input_dft", "pbe").upper()
        grid = " x ".join(map(str, grids.shape_of(inputs["kpoints"])))
        chain = HybridScfWorkChain if dft.is_hybrid(inputs) else PwBaseWorkChain
        self._run(step, f"pw.x, {functional} on {grid} {words}", chain, inputs)

    def _run_in_density(
        self, step: str, words: str, kpoints: orm.KpointsData, run: dft.Namelists
    ) -> None:
        inputs = self._pw_inputs(kpoints, run)
        inputs["pw"]["parent_folder"] = self.ctx.scf.outputs.remote_folder
        self._run(step, f"pw.x, {words}", PwBaseWorkChain, inputs)

    def _retry_wannier90(self, changes: dict[str, Any]) -> Any:
        keywords = self.ctx.wannier90_parameters.get_dict() | changes
        self.ctx.wannier90_parameters = orm.Dict(keywords).store()
        tried = ", ".join(f"{key} = {value:.6g}" for key, value in changes.items())
        self.report(f"{cause_of(self.ctx.child)}; trying {tried}")

    def _wannier90_inputs(self) -> dict[str, Any]:
        return self.exposed_inputs(Wannier90Calculation, "wannier90", agglomerate=False) | {
            "structure": self.ctx.structure,
            "kpoints": self.ctx.full_grid,
            "projections": self.ctx.projections,
            "parameters": self.ctx.wannier90_parameters,
        }
