"""`swe.wannierize`: from a crystal structure to a Wannier model whose quality was measured."""

from typing import Any

from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder, if_, while_

from ..calculations.build_model import build_model
from ..calculations.quality import describe
from ..calculations.recipe import UNCACHED
from ..calculations.sheet import as_computed
from ..common.inputs import validate
from .base import load_codes, refusing
from .wannierization.by_projection import ByProjection
from .wannierization.by_pw2wannier90 import ByPw2wannier90
from .wannierization.inputs import PROGRAMS, WannierizeKeys, check_inputs, wannierize_inputs
from .wannierization.ports import define_ports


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
        define_ports(spec)
        spec.outline(
            cls.setup,
            if_(cls.projects)(*cls.steps_by_projection()).else_(*cls.steps_by_pw2wannier90()),
            while_(cls.lacks_orbitals)(cls.run_wannier90, cls.inspect_wannier90),
            cls.results,
        )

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
        keys = validate(WannierizeKeys, cls.get_protocol_inputs(protocol, overrides), "wannierize")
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
            scf=self.ctx.scf.outputs.output_parameters,
            grid_bands=self.ctx.grid_bands,
            wannier90=self.ctx.wannier90.outputs.output_parameters,
            files=self.ctx.wannier90.outputs.retrieved,
            limits=self.inputs.limits,
            preview=self.inputs.preview,
            off_grid=self.ctx.off_grid,
            projections=self.ctx.projections if self.inputs.symmetrise else None,
            protocol=self.inputs.get("protocol"),
            **self.ctx.get("projected", {}),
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
