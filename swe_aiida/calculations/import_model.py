"""From a user's own Wannier90 files, or a stored Wannier90 calculation, to a `swe.model` node."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, calcfunction

from ..common.files import as_text
from ..common.inputs import validate
from ..data import ModelData
from ..data.formula import composition, formula_of
from ..solver import InputError
from ..solver.model import ModelKeys, default_energies, load_model

_WANNIER90 = "aiida.calculations:swe.wannier90", "aiida.calculations:wannier90.wannier90"


def model_from_files(
    path: Path | Sequence[Path], keys: dict[str, Any], formula: str | None = None
) -> ModelData:
    """An unstored node. `keys` are those of a job's `model` section, less the source.

    Two paths are the spin channels of a collinear magnet.
    """
    if formula is not None and not composition(formula):
        raise InputError(f"formula should be written as BN or MoS2 is; got {formula!r}")
    paths = [path] if isinstance(path, Path) else list(path)
    source = "npz" if [each.suffix for each in paths] == [".npz"] else "wannier90"
    checked = validate(ModelKeys, {source: paths[0] if len(paths) == 1 else paths, **keys}, "model")
    checked = checked.with_own_filling()
    model = load_model(checked)
    if checked.filled_bands is None:
        checked.occupation().check(default_energies(model))
    node = ModelData.from_solver_model(
        model,
        spin_degeneracy=checked.spin_degeneracy or 1,  # only a magnet may leave it out
        filled_bands=checked.total_filled_bands,
        chemical_potential_eV=checked.chemical_potential_eV,
        temperature_K=checked.temperature_K,
        formula=formula,
    )
    node.base.attributes.set("imported_from", as_text(", ".join(x.absolute().name for x in paths)))
    return node


@calcfunction
def import_model(
    retrieved: orm.FolderData,
    keys: orm.Dict,
    structure: orm.StructureData,
    spin_channel: orm.Str | None = None,
    win: orm.SinglefileData | None = None,
) -> ModelData | ExitCode:
    """The model in the files that a Wannier90 calculation retrieved.

    `spin_channel` is its keyword `spin`, if it treated one channel of a magnet. `win` is its
    input file, which names the atoms and orbitals.
    """
    # A slab is often given as periodic all round; then the atoms and hoppings tell.
    periodic = {} if all(structure.pbc) else {"periodic": structure.pbc}
    formula = formula_of(structure.get_ase().symbols)
    try:
        with TemporaryDirectory() as scratch:
            retrieved.base.repository.copy_tree(folder := Path(scratch))
            if win is not None:
                (folder / win.filename).write_bytes(win.get_content("rb"))
            node = model_from_files(folder, periodic | keys.get_dict(), formula)
    except InputError as error:
        return ExitCode(300, str(error).replace(str(folder), "retrieved"))
    node.base.attributes.delete("imported_from")
    if spin_channel is not None:
        alone = (
            f"the model holds one spin channel of a magnet (spin = {spin_channel.value}), and the "
            "response lacks the other. Import the files of both channels together"
        )
        node.base.attributes.set("warnings", [alone, *node.warnings])
    return node


def model_from_calculation(node: orm.Node, keys: dict[str, Any]) -> ModelData:
    """A stored node, linked to `node`: a Wannier90 calculation, or any of its outputs."""
    job: Any = node.creator if isinstance(node, orm.Data) else node
    if job is None or job.process_type not in _WANNIER90:
        raise InputError(f"node {node.pk} is neither a Wannier90 calculation nor an output of one")
    if not job.is_finished_ok:
        raise InputError(f"the Wannier90 calculation {job.pk} has not finished with success")
    parameters = {key.lower(): value for key, value in job.inputs.parameters.items()}
    spin = 1 if parameters.get("spinors") else 2
    channel = orm.Str(parameters["spin"]) if spin == 2 and "spin" in parameters else None
    keys = {"spin_degeneracy": spin if channel is None else 1} | keys
    if keys["spin_degeneracy"] > spin:
        raise InputError(f"the orbitals of calculation {job.pk} are spinors: spin_degeneracy is 1")
    validate(ModelKeys, {"wannier90": "retrieved", **keys}, "model")
    files, win = job.base.repository, None
    for name in filter(lambda name: name.endswith(".win"), files.list_object_names()):
        win = orm.SinglefileData(BytesIO(files.get_object_content(name, "rb")), name)
    model, step = import_model.run_get_node(
        job.outputs.retrieved, orm.Dict(keys), job.inputs.structure, channel, win
    )
    if not step.is_finished_ok:
        raise InputError(f"calculation {job.pk}: {step.exit_message}")
    return model  # type: ignore[return-value]
