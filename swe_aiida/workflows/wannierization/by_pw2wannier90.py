"""The route to Wannier90's files through pw2wannier90.x, for orbitals and windows set by hand."""

import re
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, if_, while_
from aiida_quantumespresso.calculations.pw2wannier90 import Pw2wannier90Calculation
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ...calculations.open_grid import OpenGridCalculation
from ...calculations.pw import last_words
from ...calculations.quality import band_edges
from ..causes import cause_of
from . import dft, orbitals
from .steps import Steps
from .windows import Windows, band_selection


class ByPw2wannier90(Steps):
    """pw.x gives no bands off the grid for a hybrid functional. There the whole work chain runs
    first with PBE, and that twin's error stands for the model's. It also shows a poor choice of
    orbitals before the costly run.

    In the context, `unfolded` is the run that leaves the states on all points of the grid.
    """

    @classmethod
    def steps_by_pw2wannier90(cls: Any) -> tuple[Any, ...]:
        return (
            if_(cls.is_hybrid)(cls.run_twin, cls.inspect_twin),
            if_(cls.uses_symmetry)(
                cls.run_scf,
                cls.inspect_scf,
                if_(cls.is_hybrid)(cls.run_open_grid, cls.inspect_open_grid).else_(
                    cls.run_bands, cls.inspect_child, cls.run_nscf, cls.inspect_child
                ),
            ),
            if_(cls.lacks_full_grid)(cls.run_full_scf, cls.inspect_scf),
            cls.select_bands,
            while_(cls.lacks_setup)(cls.run_wannier90_setup, cls.inspect_wannier90_setup),
            cls.run_pw2wannier90,
            cls.inspect_child,
        )

    def uses_symmetry(self) -> bool:
        return not self.is_hybrid() or "code" in self.inputs.get("open_grid", {})

    def lacks_full_grid(self) -> bool:
        return "full_grid" not in self.ctx

    def run_twin(self) -> None:
        left_out = "metadata", "project"
        inputs = {name: value for name, value in self.inputs.items() if name not in left_out}
        inputs["scf"] = self.exposed_inputs(PwBaseWorkChain, "scf", agglomerate=False)
        inputs["scf"]["pw"]["parameters"] = orm.Dict(dft.with_pbe(self._namelists))
        inputs["clean_workdir"] = orm.Bool(False)
        self._run("twin", "the same with PBE, to test interpolation", type(self), inputs)

    def inspect_twin(self) -> ExitCode | None:
        twin = self.ctx.twin
        if twin.exit_status:
            if "quality" in twin.outputs:
                self.out("quality", twin.outputs.quality)
            return ExitCode(twin.exit_status, f"In the PBE twin: {twin.exit_message}")
        return self._check(twin, "ERROR_SUB_PROCESS_FAILED_SCF")

    def run_scf(self) -> None:
        self._run_scf("scf", self._pw_inputs(self.ctx.kpoints, self._scf_namelists))
        self.ctx.states = self.ctx.child

    def run_full_scf(self) -> None:
        self.ctx.full_grid = self._all_points()
        run = dft.on_full_grid(self._scf_namelists, self._grid)
        self._run_scf("scf", self._pw_inputs(self.ctx.full_grid, run), "k points with no symmetry")
        self.ctx.states = self.ctx.unfolded = self.ctx.child

    def run_open_grid(self) -> None:
        inputs = self.exposed_inputs(OpenGridCalculation, "open_grid")
        inputs["parent_folder"] = self.ctx.scf.outputs.remote_folder
        self._run("open_grid", "open_grid.x", OpenGridCalculation, inputs)

    def inspect_open_grid(self) -> ExitCode | None:
        job, words = self.ctx.open_grid, last_words(self.ctx.open_grid)
        if job.is_finished_ok:
            self.ctx.full_grid, self.ctx.unfolded = job.outputs.kpoints, job
        # It lacked memory, which mostly ends it without a word, or cannot use the symmetry.
        elif job.is_failed and (not words or re.search("allocat|memory|FFT", words)):
            self.report(f"open_grid.x failed, so doing without: {cause_of(job)}")
            return None
        return self.inspect_child()

    def run_bands(self) -> None:
        run = dft.in_fixed_potential(self._namelists, "bands")
        self._run_in_density("bands", "bands off the grid", self.inputs.off_grid_kpoints, run)

    def run_nscf(self) -> None:
        self.ctx.full_grid = self._all_points()
        run = dft.in_fixed_potential(self._namelists, "nscf")
        self._run_in_density("nscf", "NSCF on the full grid", self.ctx.full_grid, run)
        self.ctx.states = self.ctx.unfolded = self.ctx.child

    def select_bands(self) -> None:
        energies = self.ctx.states.outputs.output_band.get_bands()
        projections, excluded, size = orbitals.given_or_by_rule(self.inputs)
        self.ctx.projections = self.inputs.get("projections") or orm.List(projections).store()
        self.ctx.keywords = {"write_tb": True} | band_selection(
            energies,
            band_edges(energies, self.ctx.scf.outputs.output_parameters),
            orbitals=size,
            excluded=excluded,
            windows=Windows(**self.inputs.windows.get_dict()),
            bulk=all(self.ctx.structure.pbc),
        )

    def run_pw2wannier90(self) -> None:
        inputs = self.exposed_inputs(Pw2wannier90Calculation, "pw2wannier90")
        inputs["parent_folder"] = self.ctx.unfolded.outputs.remote_folder
        inputs["nnkp_file"] = self.ctx.wannier90_setup.outputs.nnkp_file
        self._run("pw2wannier90", "pw2wannier90.x", Pw2wannier90Calculation, inputs)
        self.ctx.overlaps = self.ctx.child

    def _found_by_pw2wannier90(self) -> dict[str, Any]:
        """This route's inputs of `build_model`."""
        ctx, hybrid = self.ctx, self.is_hybrid()
        return {
            "scf": ctx.scf.outputs.output_parameters,
            "grid_bands": ctx.states.outputs.output_band,
            "off_grid": ctx.twin.outputs.quality if hybrid else ctx.bands.outputs.output_band,
        }

    @property
    def _scf_namelists(self) -> dft.Namelists:
        gapless = self.is_hybrid() and self.ctx.twin.outputs.quality["dft_gap_eV"] == 0
        return dft.for_no_gap(self._namelists) if gapless else self._namelists
