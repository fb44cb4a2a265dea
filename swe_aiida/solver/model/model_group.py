"""The rotations and mirrors that leave a model's optical response unchanged.

They are found without atoms or orbital characters: an operation S is one if the spectrum of a
generic mixture of h, v and i [v, v] is the same at S k, with the vectors turned too. Without the
commutator, time reversal would pass for inversion; with its sign changed, the same test finds the
operations that hold time reversal.
"""

import numpy as np

from ...common.key_types import Shape
from ..symmetry.group import Group, lattice_group
from ..symmetry.lattice import coinciding, superpositions
from .tight_binding import Model
from .velocity import commutator, gradient

_SAME_SPECTRUM = 2e-6
_SAME_PLACE, _SAME_LEVELS = 1e-3, 1e-4
_latest: dict[bytes, Group] = {}


def model_group(model: Model) -> Group:
    """Its magnetic point group: operations may hold time reversal. A chain may get only some."""
    # Each point of a scan makes its model anew, and a user may change one in place between jobs.
    # So the latest model is known by its values at one generic k point.
    sample = [model.bloch(x, [0.137, 0.291, 0.413]) for x in (model.hamiltonian, model.position)]
    geometry = model.lattice, np.array(model.periodic), model.centres
    key = b"".join(x.tobytes() for x in (*geometry, *sample))
    if not (group := _latest.get(key)):
        _latest.clear()
        _latest[key] = group = _find(model)
    return group


def symmetric_mesh(model: Model, points: float) -> Shape:
    """Of about so many points, and with the model's symmetry."""
    lengths = np.linalg.norm(model.periodic_vectors, axis=1)
    group, mesh = model_group(model), np.ones(3, int)
    for each in lengths.round(3), np.ones(len(lengths)):
        counts = (points * each.prod()) ** (1 / len(each)) / each
        mesh[list(model.periodic)] = np.maximum(counts.round(), 2)
        if len(group.keeping_mesh(mesh.tolist())) == len(group):
            break
    first, second, third = mesh.tolist()
    return first, second, third


def _find(model: Model) -> Group:
    rng, candidates = np.random.default_rng(0), lattice_group(model.lattice, model.periodic)
    k = rng.random((4, 3)) * model.periodic @ np.linalg.inv(model.lattice).T
    vectors = rng.normal(size=(3, 3)) / 4
    turns = np.concatenate([np.eye(3)[None], candidates.rotations]).swapaxes(1, 2)
    reduced = (k @ turns @ model.lattice.T).reshape(-1, 3)
    shape = len(turns), len(k), model.orbitals, model.orbitals
    h, r, slope = (
        model.hermitian_sum(blocks)(reduced).reshape(*blocks.shape[:-3], *shape)
        for blocks in (model.hamiltonian, model.position, gradient(model))
    )
    along_axes = slope + commutator(r, h)
    u, v, w = np.einsum("six,xs...->is...", vectors @ turns, along_axes)
    plain, reversing = (np.linalg.eigvalsh(h + u + sign * commutator(v, w)) for sign in (1, -1))
    misfit = abs(np.concatenate([plain[1:], reversing[1:]]) - plain[0]).max(axis=(1, 2))
    # Time reversal turns k and v round, so it is with -S that it turns them as S does.
    inverted = Group.of(-candidates.rotations, model.lattice, model.periodic)
    found = Group([*candidates, *inverted.time_reversed()]).where(misfit < _SAME_SPECTRUM)
    found = found.where(_keeping_sites(model, found.rotations))
    # If only some of a group's operations pass, none is trusted.
    return found if _is_closed(found) else Group.of([np.eye(3)], model.lattice, model.periodic)


def _keeping_sites(model: Model, rotations: np.ndarray) -> list[bool]:
    """The interaction and real-space dephasing must have the symmetry too. And a site must go to
    one with the same levels: with two bands in one dimension, the spectrum shows no polarity."""
    centres, periods = np.unique(model.centres, axis=0), model.periodic_vectors
    on_site = model.hamiltonian[~model.cells.any(axis=1)].sum(axis=0).diagonal().real
    levels = coinciding(centres, model.centres, periods, _SAME_PLACE)[1] @ on_site
    alike = abs(levels[:, None] - levels) < _SAME_LEVELS
    return [
        any(
            (meets & alike).any(axis=0).all()
            for _, meets in superpositions(centres, moved, periods, _SAME_PLACE)
        )
        for moved in centres @ rotations.swapaxes(1, 2)
    ]


def _is_closed(found: Group) -> bool:
    S, reverses = found.rotations, np.array([g.reverses_time for g in found], bool)
    # Of two orthogonal matrices, the sum of the elements' products is 3 only if they are equal.
    equal = np.tensordot(S[:, None] @ S, S, ([2, 3], [1, 2])) > 2.99
    alike = (reverses[:, None] ^ reverses)[..., None] == reverses
    return len(S) > 0 and bool((equal & alike).any(axis=-1).all())
