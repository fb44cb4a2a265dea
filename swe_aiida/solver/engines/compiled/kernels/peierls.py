"""The Peierls phase p(R) = exp(i A.(R + t)) on one strip, now and at the moments that follow.

The offset t is zero unless screws or glides are used: `FieldSymmetry.peierls_sites`.
"""

from .simd import add_product, inline, kernel, lanes, rounded_product, times_i
from .structs import (
    BEYOND,
    LANES,
    NEXT,
    NOW,
    Complexes,
    ComplexLanes,
    Ints,
    Lanes,
    Propagation,
    SparseOperator,
)

HOPS, VELOCITY, HALF_WAY, QUARTER_WAY, NEXT_HOPS = range(5)  # the parts of `entry_phases`
# Of one element on a strip: how many, their values and the step between these, rows and phases.
Entries = tuple[int, ComplexLanes, int, Ints, ComplexLanes]


@inline
def _factors(work: Propagation, step: int, moment: int) -> Complexes:
    return work.peierls + ((BEYOND + 1) * step + moment) * (3 + work.offset_count)


@inline
def _powers(work: Propagation, moment: int, axis: int) -> Complexes:
    """The place of the power 0."""
    return work.powers + ((3 * moment + axis) * work.span + work.span // 2)


@kernel
def raise_powers(work: Propagation, step: int) -> None:
    for moment in range(BEYOND + work.exponential):
        for axis in range(3):
            centre, power = _powers(work, moment, axis), 1 + 0j
            for n in range(work.reach[axis] + 1):
                centre[n], centre[-n] = power, power.conjugate()
                power *= _factors(work, step, moment)[axis]


@inline
def _phase(work: Propagation, operator: SparseOperator, entry: int, moment: int) -> Lanes:
    origin, centre, span = operator.origin + 3 * entry, _powers(work, moment, 0), work.span
    first = centre[origin[0]] * centre[span + origin[1]] * centre[2 * span + origin[2]]
    return rounded_product(first, work.lane_phases + 2 * moment * LANES)


@kernel
def _of_entries(work: Propagation, operator: SparseOperator, part: int, strip: int) -> None:
    out, first = work.entry_phases + part * work.most_entries, operator.first[strip]
    for entry in range(first, operator.first[strip + 1]):
        phase = _phase(work, operator, entry, NEXT if part == NEXT_HOPS else NOW)
        if part == NEXT_HOPS and work.exponential:  # p - dt^2 p'' / 12
            around = _phase(work, operator, entry, NOW) + _phase(work, operator, entry, BEYOND)
            phase = 14 / 12 * phase - 1 / 12 * around
        out[entry - first] = phase


@kernel
def _of_cells(work: Propagation, strip: int, offset: int, step: int, moments: int) -> None:
    """Fills `work.phases`. A cell with several nearest images takes their mean."""
    images, rows, E = work.images, work.mesh.rows, work.field + 3 * step
    now, rate, later = work.phases, work.phases + rows, work.phases + 2 * rows
    moment, t = work.phases + 3 * rows, work.offsets + 3 * offset
    for row in range(rows if work.exponential else 3 * rows):
        work.phases[row] = lanes(0.0, 0.0)
    for row in range(moments * rows):
        moment[row] = lanes(0.0, 0.0)
    for entry in range(images.first[strip], images.first[strip + 1]):
        values, row = images.values + images.components * entry, images.row[entry]
        share, phase = values[0].real, _phase(work, images, entry, NOW)
        x = values[0].imag + t[0] * share
        along_field = E[0] * x
        now[row] += share * phase
        if moments:
            moment[row] += x * phase
        if work.directions > 1:
            y, z = values[1].real + t[1] * share, values[1].imag + t[2] * share
            along_field += E[1] * y + E[2] * z
            if moments:
                moment[rows + row] += y * phase
                moment[2 * rows + row] += z * phase
        if not work.exponential:
            rate[row] -= times_i(along_field * phase)  # dA/dt = -E
            later[row] += share * _phase(work, images, entry, NEXT)


@kernel
def prepare_phases(
    work: Propagation, strip: int, offset: int, step: int, sampling: bool, preparing: bool
) -> None:
    """For the elements with this offset, from the powers that have been raised."""
    for moment in range(BEYOND + work.exponential):
        centre = _powers(work, moment, work.lane_axis)
        of_offset = _factors(work, step, moment)[3 + offset]
        for lane in range(LANES):
            phase, parts = of_offset * centre[lane], work.lane_phases + 2 * moment * LANES
            parts[lane], parts[LANES + lane] = phase.real, phase.imag
    _of_cells(work, strip, offset, step, work.directions if sampling and work.excitons else 0)
    operators = work.hops, work.velocity, work.half_way, work.quarter_way, work.hops
    for part in range(HOPS if sampling else NEXT_HOPS, NEXT_HOPS + preparing):
        _of_entries(work, operators[part], part, strip)


@inline
def entries_of(
    work: Propagation, operator: SparseOperator, part: int, strip: int, element: int
) -> Entries:
    first, step = operator.first[strip], operator.components
    values = operator.values + (element * operator.entries + first) * step
    phases = work.entry_phases + part * work.most_entries
    return operator.first[strip + 1] - first, values, step, operator.row + first, phases


@kernel
def add_hops(work: Propagation, H: ComplexLanes, strip: int, element: int, step: int) -> None:
    """H += p (h + E.r) at the moment after this step's."""
    entries, values, stride, rows, phases = entries_of(work, work.hops, NEXT_HOPS, strip, element)
    E = work.field + 3 * (step + 1)
    for i in range(entries):
        h = values + i * stride
        with_field = h[0] + E[0] * h[1]
        if work.directions > 1:
            with_field += E[1] * h[2] + E[2] * h[3]
        H[rows[i]] = add_product(H[rows[i]], phases[i], with_field)
