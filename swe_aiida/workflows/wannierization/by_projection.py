"""The route to Wannier90's files through `swe project`, which chooses the orbitals by itself."""

from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, if_, while_

from ...calculations.project import ProjectCalculation
from ...calculations.quality import Limits
from ...projection.program import SHARE_OF_LIMIT
from . import dft, grids
from .projection_keys import Correction, Search, can_project
from .ranks import with_fewer_pools
from .steps import Steps

# Each denser grid has this many times the points along each axis.
_REFINEMENT = 1.3
# Of a limit that the search can measure as well as Wannier90 and `build_model` will.
_NEARLY = 0.97
# `swe project` gives the position matrix. Without a guide, centres far from the origin wrap round.
_WANNIER90 = {"write_hr": True, "guiding_centres": True}


class ByProjection(Steps):
    """The orbitals are chosen and tested with PBE, on ever denser grids until they hold. A hybrid
    functional then runs either on that grid, or on a coarse one as a correction."""

    @classmethod
    def steps_by_projection(cls: Any) -> tuple[Any, ...]:
        return (
            cls.run_pbe,
            cls.inspect_scf,
            while_(cls.lacks_choice)(
                cls.run_states, cls.inspect_child, cls.run_choice, cls.inspect_choice
            ),
            if_(cls.is_hybrid)(
                cls.check_choice,
                if_(cls.corrects)(cls.run_coarse_pbe, cls.inspect_scf, cls.run_coarse_hybrid).else_(
                    cls.run_hybrid
                ),
                cls.inspect_scf,
            ),
            while_(cls.lacks_setup)(cls.run_wannier90_setup, cls.inspect_wannier90_setup),
            cls.run_projection,
            cls.inspect_child,
        )

    def projects(self) -> bool:
        return can_project(self.inputs)

    def lacks_choice(self) -> bool:
        return "chosen" not in self.ctx

    def corrects(self) -> bool:
        """Without a gap, PBE does not say which states the exact exchange will lower."""
        return "correction" in self.inputs and self.ctx.chosen["direct_gap_eV"] > 0

    def run_pbe(self) -> None:
        self.ctx.refinements, self.ctx.off_grid_kpoints = 0, self.inputs.off_grid_kpoints
        run, kpoints = dft.for_density(self._pbe_namelists), self.ctx.kpoints
        if "density_kpoints" in self.inputs:
            run, kpoints = dft.without_spin_orbit(run), self.inputs.density_kpoints
        self._run_scf("scf", with_fewer_pools(self._pw_inputs(kpoints, run)))

    def run_states(self) -> None:
        irreducible = grids.irreducible_points(self.ctx.structure, self._grid)
        points = grids.listed(np.vstack([irreducible, self.ctx.off_grid_kpoints.get_kpoints()]))
        grid = " x ".join(map(str, self._grid))
        words = f"bands at the {len(irreducible)} irreducible points of {grid}, and between them"
        self._run_in_density("bands", words, points, dft.for_states(self._pbe_namelists))
        self.ctx.states = self.ctx.child

    def run_choice(self) -> None:
        limits = self._limits
        inputs = self._project_inputs(
            band_distance_eV=min(self._search.aim_eV, SHARE_OF_LIMIT * limits.band_distance_eV),
            edge_hopping_eV=SHARE_OF_LIMIT * limits.edge_hopping_eV,
            gap_error_eV=_NEARLY * limits.gap_error_eV,
            spread_angstrom2=_NEARLY * limits.spread_angstrom2,
            pulse=self.inputs.pulse.get_dict() if "pulse" in self.inputs else None,
            bands_near_gap=self._search.bands_near_gap,
            plateau_eV=self._search.plateau_eV,
            is_for_a_hybrid=self.is_hybrid(),
            is_last_grid=self.ctx.refinements == self._search.denser_grids,
        )
        self._run("choice", "swe project, to choose orbitals", ProjectCalculation, inputs)

    def inspect_choice(self) -> ExitCode | None:
        if failure := self._check(self.ctx.choice, "ERROR_SUB_PROCESS_FAILED_PROJECT"):
            return failure
        found = self.ctx.choice.outputs.output_parameters
        self.report(found["summary"])
        if found["wants_denser_grid"] and self.ctx.refinements < self._search.denser_grids:
            grid = grids.denser_grid(self.ctx.structure, self._grid, _REFINEMENT, halves=False)
            self.ctx.refinements += 1
            self.ctx.kpoints = grids.mesh(grid).store()
            self.ctx.off_grid_kpoints = grids.off_grid_points(self.ctx.structure, grid).store()
            return None
        self.ctx.chosen, self.ctx.full_grid = found, self._all_points().store()
        self.ctx.projections = orm.List(found["projections"]).store()
        self.ctx.keywords = _WANNIER90 | dict.fromkeys(("num_wann", "num_bands"), found["orbitals"])
        return None

    def check_choice(self) -> ExitCode | None:
        """Stops before the costly run if the model would be refused after it."""
        chosen = self.ctx.chosen
        distances = [chosen[place] for place in ("on_grid", "off_grid")]
        if all(d and d["rms_eV"] <= self._limits.band_distance_eV for d in distances):
            return None
        limit = f"limits.band_distance_eV is {self._limits.band_distance_eV:g}"
        return self.exit_codes.ERROR_BAD_MODEL.format(
            cause=f"with PBE, the best is {chosen['summary']} ({limit})"
        )

    def run_coarse_pbe(self) -> None:
        self._run_coarse("coarse_pbe", "to compare the hybrid with", hybrid=False)

    def run_coarse_hybrid(self) -> None:
        self._run_coarse("coarse_hybrid", "as a correction", hybrid=True)

    def run_hybrid(self) -> None:
        system: dict[str, Any] = {"nbnd": self.ctx.chosen["bands_needed"]}
        if "correction" in self.inputs:
            system |= dft.exchange_keys(self._correction.exchange(self.ctx.structure, self._grid))
        elif self.ctx.refinements:
            system |= dft.exchange_keys(grids.exchange_grid(self.ctx.structure, self._grid))
        run = dft.changed(self._namelists, SYSTEM=system)
        if self.ctx.chosen["direct_gap_eV"] == 0:
            run = dft.for_no_gap(run)
        self._run_scf("hybrid_scf", self._pw_inputs(self.ctx.kpoints, run))
        self.ctx.states = self.ctx.child

    def run_projection(self) -> None:
        keys, folders = {"recipe": self.ctx.chosen["recipe"]}, {}
        if "coarse_hybrid" in self.ctx:
            keys["coarse_kpoints"] = grids.shape_of(self.ctx.coarse_hybrid.inputs.kpoints)
            runs = "coarse_pbe", "coarse_hybrid"
            folders = {name: self.ctx[name].outputs.remote_folder for name in runs}
        inputs = self._project_inputs(**keys) | folders
        inputs["nnkp_file"] = self.ctx.wannier90_setup.outputs.nnkp_file
        self._run("project", "swe project, for the overlaps", ProjectCalculation, inputs)
        self.ctx.overlaps = self.ctx.child

    def _found_by_projection(self) -> dict[str, Any]:
        """This route's inputs of `build_model`."""
        states, projected = self.ctx.states.outputs, self.ctx.project.outputs
        found = {
            "scf": states.output_parameters,
            "grid_bands": states.output_band,
            "off_grid": self.ctx.chosen if self.is_hybrid() else states.output_band,
            "choice": self.ctx.chosen,
            "position": projected.position,
        }
        if "larger_model" in projected:
            found["larger_model"] = projected.larger_model
        if "coarse_hybrid" in self.ctx:
            found["grid_bands"], found["correction"] = projected.bands, projected.output_parameters
            found["hybrid_scf"] = self.ctx.coarse_hybrid.outputs.output_parameters
        return found

    @property
    def _limits(self) -> Limits:
        return Limits(**self.inputs.limits.get_dict())

    @property
    def _search(self) -> Search:
        return Search(**self.inputs.orbital_search.get_dict())

    @property
    def _correction(self) -> Correction:
        return Correction(**self.inputs.correction.get_dict())

    @property
    def _pbe_namelists(self) -> dft.Namelists:
        return dft.with_pbe(self._namelists) if self.is_hybrid() else self._namelists

    def _run_coarse(self, step: str, purpose: str, hybrid: bool) -> None:
        structure, keys, chosen = self.ctx.structure, self._correction, self.ctx.chosen
        grid = keys.grid(structure, chosen["direct_gap_eV"])
        run = dft.for_correction(
            self._namelists,
            cutoff_Ry=keys.ecutwfc_Ry,
            bands=chosen["bands_near_gap"],
            exchange=keys.exchange(structure, grid),
            atoms=len(structure.sites),
        )
        inputs = self._pw_inputs(grids.mesh(grid), run if hybrid else dft.with_pbe(run))
        self._run_scf(step, with_fewer_pools(inputs), f"k points, {purpose}")

    def _project_inputs(self, **keys: Any) -> dict[str, Any]:
        if "projections" in self.inputs:
            keys["projections"] = self.inputs.projections.get_list()
        if "photon_energy" in self.inputs:
            keys["photon_energy_eV"] = self.inputs.photon_energy.value
        return self.exposed_inputs(ProjectCalculation, "project", agglomerate=False) | {
            "parameters": orm.Dict({"kpoints": self._grid, **keys}),
            "parent_folder": self.ctx.states.outputs.remote_folder,
        }
