"""The Peierls phase p(R) = exp(i A.(R + t)) of a bond, on the cells of a strip and of operators.

The offset t is zero unless screws or glides are used: `FieldSymmetry.peierls_sites`.
"""

from .lanes import inline, kernel, lanes, rounded_product, times_i
from .structs import (
    DRIVE,
    LANES,
    Complexes,
    ComplexLanes,
    Floats,
    Lanes,
    Propagation,
    Propagator,
    Stencil,
)


@kernel
def raise_powers(
    shared: Propagation, step: int, bond: int, powers: Complexes, along: Floats
) -> None:
    """exp(i n A.a) for each lattice vector a, and `along` for the offsets of the lanes and t."""
    drive, of_bond = (
        shared.drive + DRIVE * step,
        shared.gauge.phase[step * shared.gauge.bonds + bond],
    )
    for axis in range(3):
        centre = powers + (axis * shared.span + shared.span // 2)
        turn, power = complex(drive[3 + axis], drive[6 + axis]), 1.0 + 0.0j
        for n in range(shared.reach[axis] + 1):
            centre[n], centre[-n] = power, power.conjugate()
            if axis == shared.lane_axis and n < LANES:
                along[n], along[LANES + n] = (of_bond * power).real, (of_bond * power).imag
            power *= turn


@inline
def _phase(span: int, stencil: Stencil, run: int, powers: Complexes, along: Floats) -> Lanes:
    origin, centre = stencil.origin + 3 * run, powers + span // 2
    first = centre[origin[0]] * centre[span + origin[1]] * centre[2 * span + origin[2]]
    return rounded_product(first, along)


@kernel
def phases_of_runs(
    span: int,
    stencil: Stencil,
    strip: int,
    powers: Complexes,
    along: Floats,
    out: ComplexLanes,
) -> None:
    first = stencil.first[strip]
    for run in range(first, stencil.first[strip + 1]):
        out[run - first] = _phase(span, stencil, run, powers, along)


@kernel
def phases_of_strip(work: Propagator, strip: int, bond: int, step: int, sampling: bool) -> None:
    """Fills `work.phases`. A cell with several nearest images takes their mean."""
    shared, images, rows = work.shared, work.shared.images, work.shared.mesh.rows
    E, span, along = shared.drive + DRIVE * step, shared.span, work.along
    now, rate, later = work.phases, work.phases + rows, work.phases + 2 * rows
    moment, t = work.phases + 3 * rows, shared.gauge.offset + 3 * bond
    for row in range(6 * rows if sampling else 3 * rows):
        work.phases[row] = lanes(0.0, 0.0)
    first, runs = images.first[strip], images.first[strip + 1] - images.first[strip]
    for run in range(runs):
        row = images.row[first + run]
        share_x, y_z = images.values[2 * first + run], images.values[2 * first + runs + run]
        share, x, y, z = share_x.real, share_x.imag, y_z.real, y_z.imag
        if shared.gauge.bonds > 1:
            x, y, z = x + t[0] * share, y + t[1] * share, z + t[2] * share
        phase = _phase(span, images, first + run, work.powers, along)
        now[row] += share * phase
        rate[row] -= times_i((E[0] * x + E[1] * y + E[2] * z) * phase)  # dA/dt = -E
        later[row] += share * _phase(
            span, images, first + run, work.powers + 3 * span, along + 2 * LANES
        )
        if sampling:
            moment[row] += x * phase
            moment[rows + row] += y * phase
            moment[2 * rows + row] += z * phase


@inline
def values_of(stencil: Stencil, strip: int, plane: int, planes: int) -> tuple[ComplexLanes, int]:
    """The first component on the runs of this strip, and their number."""
    first, runs = stencil.first[strip], stencil.first[strip + 1] - stencil.first[strip]
    return stencil.values + (first * planes + plane * runs) * stencil.components, runs
