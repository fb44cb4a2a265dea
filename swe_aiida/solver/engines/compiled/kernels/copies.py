"""Between the planes of a k strip and the stored planes of its copies (`stored_planes.py`).

Both are half-way to real space, where conj(X(k)) is conj(X) of the opposite column.
"""

from .lanes import add_product, conj, inline, kernel, lanes, prefetch
from .structs import ComplexLanes, Copies, Member, Mesh


@inline
def planes_at(copies: Copies, mixed: ComplexLanes, room: ComplexLanes) -> ComplexLanes:
    """Where the planes of a k strip are worked on. With no group, that is in `mixed` itself."""
    return room if copies.count > 1 else mixed


@inline
def _column_after(column: int, lag: int, columns: int) -> int:
    return column + lag if column + lag < columns else column + lag - columns


@kernel
def gather(
    mesh: Mesh,
    copies: Copies,
    member: Member,
    k_strip: int,
    planes: ComplexLanes,
    mixed: ComplexLanes,
    k_pitch: int,
) -> None:
    """`mixed` points at one field of this k strip, and `k_pitch` leads to the next strip."""
    if copies.count == 1:
        return
    columns, line = mesh.columns, member.strips
    for i in range(member.plane_count * mesh.pitch):
        planes[i] = lanes(0.0, 0.0)
    for copy in range(copies.count):
        at = copy * mesh.k_strips + k_strip
        for stored in range(copies.planes):
            source = mixed + (copy * mesh.k_strips * k_pitch + stored * mesh.pitch)
            phase, row = copies.phase[at * copies.planes + stored], copy * copies.planes + stored
            for j in range(columns):
                i = _column_after(j, copies.lag[row], columns)
                line[j] = conj(copies.twist[at * columns + i] * phase) * source[i]
                prefetch(source + (mesh.pitch + j))  # the next plane's turn comes next
            line[columns] = line[0]
            for term in range(copies.first[row], copies.first[row + 1]):
                target, factor = planes + copies.plane[term] * mesh.pitch, copies.back[term]
                if copies.conjugated[term]:
                    for j in range(columns):
                        target[j] = add_product(target[j], factor, conj(line[columns - j]))
                else:
                    for j in range(columns):
                        target[j] = add_product(target[j], factor, line[j])


@kernel
def scatter(
    mesh: Mesh,
    copies: Copies,
    member: Member,
    k_strip: int,
    planes: ComplexLanes,
    mixed: ComplexLanes,
    k_pitch: int,
) -> None:
    """The inverse of `gather`."""
    if copies.count == 1:
        return
    columns, line = mesh.columns, member.strips
    for plane in range(member.plane_count):
        planes[plane * mesh.pitch + columns] = planes[plane * mesh.pitch]
    for copy in range(copies.count):
        at = copy * mesh.k_strips + k_strip
        for stored in range(copies.planes):
            target = mixed + (copy * mesh.k_strips * k_pitch + stored * mesh.pitch)
            phase, row = copies.phase[at * copies.planes + stored], copy * copies.planes + stored
            for j in range(columns):
                line[j] = lanes(0.0, 0.0)
            for term in range(copies.first[row], copies.first[row + 1]):
                source, factor = planes + copies.plane[term] * mesh.pitch, copies.there[term]
                if copies.conjugated[term]:
                    for j in range(columns):
                        line[j] = add_product(line[j], factor, conj(source[columns - j]))
                else:
                    for j in range(columns):
                        line[j] = add_product(line[j], factor, source[j])
            for j in range(columns):
                i = _column_after(j, copies.lag[row], columns)
                target[i] = (copies.twist[at * columns + i] * phase) * line[j]
