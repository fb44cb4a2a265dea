"""The Peierls phase p(R) = exp(i A.(R + t)), now and at the next step, on one strip.

The offset t is zero unless screws or glides are used: `FieldSymmetry.peierls_sites`.
"""

from .simd import inline, kernel, lanes, rounded_product, times_i
from .structs import LANES, ComplexLanes, Ints, Lanes, Propagation, SparseOperator

HOPS, VELOCITY, HALF_WAY, QUARTER_WAY, NEXT_HOPS = range(5)  # the parts of `entry_phases`
# Of one element on a strip: how many, their values and the step between these, rows and phases.
Entries = tuple[int, ComplexLanes, int, Ints, ComplexLanes]


@kernel
def raise_powers(work: Propagation, step: int) -> None:
    for ahead in range(2):
        for axis in range(3):
            centre = work.powers + ((3 * ahead + axis) * work.span + work.span // 2)
            factor, power = work.peierls[(step + ahead) * (3 + work.offset_count) + axis], 1 + 0j
            for n in range(work.reach[axis] + 1):
                centre[n], centre[-n] = power, power.conjugate()
                power *= factor


@inline
def _phase(work: Propagation, operator: SparseOperator, entry: int, ahead: int) -> Lanes:
    origin, span = operator.origin + 3 * entry, work.span
    centre = work.powers + (3 * ahead * span + span // 2)
    first = centre[origin[0]] * centre[span + origin[1]] * centre[2 * span + origin[2]]
    return rounded_product(first, work.lane_phases + 2 * ahead * LANES)


@kernel
def _of_entries(work: Propagation, operator: SparseOperator, part: int, strip: int) -> None:
    out, first = work.entry_phases + part * work.most_entries, operator.first[strip]
    for entry in range(first, operator.first[strip + 1]):
        out[entry - first] = _phase(work, operator, entry, int(part == NEXT_HOPS))


@kernel
def _of_cells(work: Propagation, strip: int, offset: int, step: int, sampling: bool) -> None:
    """Fills `work.phases`. A cell with several nearest images takes their mean."""
    images, rows, E = work.images, work.mesh.rows, work.field + 3 * step
    now, rate, later = work.phases, work.phases + rows, work.phases + 2 * rows
    moment, t = work.phases + 3 * rows, work.offsets + 3 * offset
    for row in range(6 * rows if sampling else 3 * rows):
        work.phases[row] = lanes(0.0, 0.0)
    for entry in range(images.first[strip], images.first[strip + 1]):
        share_x, y_z = images.values[2 * entry], images.values[2 * entry + 1]
        share, x, y, z = share_x.real, share_x.imag, y_z.real, y_z.imag
        if work.offset_count > 1:
            x, y, z = x + t[0] * share, y + t[1] * share, z + t[2] * share
        row, phase = images.row[entry], _phase(work, images, entry, 0)
        now[row] += share * phase
        rate[row] -= times_i((E[0] * x + E[1] * y + E[2] * z) * phase)  # dA/dt = -E
        later[row] += share * _phase(work, images, entry, 1)
        if sampling:
            moment[row] += x * phase
            moment[rows + row] += y * phase
            moment[2 * rows + row] += z * phase


@kernel
def prepare_phases(work: Propagation, strip: int, offset: int, step: int, sampling: bool) -> None:
    """For the elements with this offset, from the powers that have been raised."""
    for ahead in range(2):
        centre = work.powers + ((3 * ahead + work.lane_axis) * work.span + work.span // 2)
        of_offset = work.peierls[(step + ahead) * (3 + work.offset_count) + 3 + offset]
        for lane in range(LANES):
            phase, parts = of_offset * centre[lane], work.lane_phases + 2 * ahead * LANES
            parts[lane], parts[LANES + lane] = phase.real, phase.imag
    _of_cells(work, strip, offset, step, sampling)
    operators = work.hops, work.velocity, work.half_way, work.quarter_way, work.hops
    for part in range(HOPS if sampling else NEXT_HOPS, len(operators)):
        _of_entries(work, operators[part], part, strip)


@inline
def entries_of(
    work: Propagation, operator: SparseOperator, part: int, strip: int, element: int
) -> Entries:
    first, step = operator.first[strip], operator.components
    values = operator.values + (element * operator.entries + first) * step
    phases = work.entry_phases + part * work.most_entries
    return operator.first[strip + 1] - first, values, step, operator.row + first, phases
