"""What the kernels are given: sizes, and NumPy arrays that they see as bare pointers."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Annotated, Any, Self, dataclass_transform

import numpy as np
from numpy.typing import DTypeLike

LANES = 8
# The radices that have a butterfly of their own. Other prime factors take a slower, general one.
RADICES = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12)
MOST_STEPS = 1024  # in one call of the kernel
NOT_OBSERVED = -1
# Counters that different threads write lie this many words apart, on cache lines of their own.
SIGNALS_PER_THREAD = 16
# Tells the process that compiles a kernel its precision.
PRECISION_VARIABLE = "SWE_KERNEL_PRECISION"

# Where each observable starts in a row of samples. Checkpoints of formats 1 and 2 hold such rows.
VELOCITY, CURVATURE, INTRABAND = 0, 3, 6
BAND_ENERGY, POSITION_RATE, GRADIENT, EXCHANGE_GRADIENT = 9, 10, 13, 16
HALF_WAY, QUARTER_WAY, EXCHANGE_ENERGY, BATH_POWER, NORM = 19, 22, 25, 26, 27
LOWEST, LOWEST_HOLE, POPULATIONS = 28, 29, 30  # the least f and 1 - f, then each band
VECTORS = VELOCITY, INTRABAND, POSITION_RATE, GRADIENT, EXCHANGE_GRADIENT, HALF_WAY, QUARTER_WAY
NOW, NEXT, BEYOND = MOMENTS = range(3)  # for which a step has Peierls's phases
RHO, HAMILTONIAN, DELTA, SIGMA = range(4)  # the matrices in `hybrid`

Ints = Annotated[Any, "int"]
Floats = Annotated[Any, "float"]
Complexes = Annotated[Any, "complex"]
# These four have the kernel's precision, single or double.
Weights = Annotated[Any, "real scalar"]
Factors = Annotated[Any, "complex scalar"]
RealLanes = Annotated[Any, "real lanes"]  # shape (..., LANES)
ComplexLanes = Annotated[Any, "complex lanes"]  # complex (..., LANES), or real (..., 2, LANES)
Lanes = Any  # one item of either, inside a kernel
_LATER: Any = None  # for a field that each thread, or each crystal of a batch, gets for itself


def zeros(*shape: int, dtype: DTypeLike = float) -> np.ndarray:
    """Zeros of shape (*shape, LANES) that start on a cache line, as vector loads need."""
    size = int(np.prod(shape)) * LANES
    raw = np.zeros(size + 16, dtype)
    start = -raw.ctypes.data % 64 // raw.itemsize
    return raw[start : start + size].reshape(*shape, LANES)


def to_lanes(values: np.ndarray, precision: str = "double") -> np.ndarray:
    """From (..., LANES) to an aligned array; complex numbers are split into (..., 2, LANES)."""
    if np.iscomplexobj(values):
        split = zeros(*values.shape[:-1], 2, dtype=precision)
        split[..., 0, :], split[..., 1, :] = values.real, values.imag
        return split
    if values.dtype == precision and values.flags["C"] and values.ctypes.data % 64 == 0:
        return values
    aligned = zeros(*values.shape[:-1], dtype=precision)
    aligned[...] = values
    return aligned


def from_lanes(split: np.ndarray) -> np.ndarray:
    return split[..., 0, :] + 1j * split[..., 1, :]


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Struct:
    """A record of eight-byte fields. It keeps its arrays alive while a kernel may use them."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, eq=False, frozen=True, kw_only=True, repr=False)

    def in_precision(self, precision: str) -> Self:
        """With each array as such a kernel reads it. Those that are so already are shared, and
        any that the kernel writes to must be."""
        scalars = {"real scalar": precision, "complex scalar": f"c{precision}"}
        changed: dict[str, Any] = {}
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if isinstance(value, Struct):
                changed[field.name] = value.in_precision(precision)
            elif field.type in (RealLanes, ComplexLanes) and value is not _LATER:
                changed[field.name] = to_lanes(value, precision)
            elif isinstance(value, np.ndarray):
                (kind,) = field.type.__metadata__  # type: ignore[union-attr]
                changed[field.name] = np.ascontiguousarray(value, scalars.get(kind, kind))
        return replace(self, **changed)  # type: ignore[type-var]

    @cached_property
    def record(self) -> np.ndarray:
        """As the kernel sees it."""
        words = []
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if field.type is float:
                value = np.float64(value).view(np.int64)
            elif field.type is not int:
                value = (value.record if isinstance(value, Struct) else value).ctypes.data
            words.append(value)
        return np.array(words, np.int64)


class Transform(Struct):
    """An in-place Fourier transform of `length` vectors."""

    length: int
    passes: int
    plan: Ints  # [pass]: radix, stride, first twiddle or -1, first root of unity
    twiddles: Factors


class Mesh(Struct):
    """The supercell as rows x columns, and the rows of k points of the irreducible wedge."""

    rows: int
    columns: int
    strips: int
    k_strips: int
    k_rows: Ints  # [k strip][member][lane]: its row in a transformed strip; `rows` if it pads
    k_weight: RealLanes  # [k strip]: for how many k points each of its own stands
    stride: int  # from one element of a k strip to the next
    down_rows: Transform
    along_columns: Transform


class Combinations(Struct):
    """A sparse matrix between the elements of a k strip: each is a sum of terms."""

    first: Ints  # [element][plain, conjugated]: its first term of that kind
    source: Ints  # [term]
    factor: Factors  # [term]
    shift: Ints  # [term]: the source's column that goes to column 0, under a screw or a glide
    wrap: Ints  # [i]: the column i, less whole turns; for four turns and LANES more


class Star(Struct):
    """Between the blocks' elements on a k strip, and the stored ones on each member of its star."""

    size: int
    combined: int  # if not, they are the same, and the blocks are worked on in `hybrid` itself
    to_stored: Combinations
    to_blocks: Combinations
    # The blocks' elements, by the last stored one that they need. Those that share their sources
    # are then worked on together, while these are in the cache.
    order: Ints
    ready: Ints  # [n]: how many of them need only the first n stored elements
    phased: int  # if not, these two are 1
    column_phase: ComplexLanes  # [k strip][member][column]: exp(-i k.R) of a row's first k point
    shift_phase: ComplexLanes  # [k strip][member][stored element]: exp(i k.shift)


class Hartree(Struct):
    """From delta(R = 0) to the potential. Each element holds two real numbers of either."""

    targets: int
    target: Ints  # the blocks' diagonal elements
    sources: int
    source: Ints  # the stored elements that hold charge
    coupling: Floats  # [2 targets][2 sources]


class Work(Struct):
    """What either kernel needs, as one thread sees it."""

    mesh: Mesh
    star: Star
    hartree: Hartree
    blocks: int
    sizes: Ints  # [block]: its orbitals; the largest comes first
    elements: int  # of all blocks
    stored: int  # elements in real space
    vectors: ComplexLanes  # [k strip][column][block][orbital][band], padded to even sizes
    vectors_per_k: int
    hybrid: ComplexLanes  # [matrix][k strip][member][stored element][column]
    rank: int = _LATER
    threads: int = _LATER
    signals: Ints = _LATER  # see `barrier`
    room: ComplexLanes = _LATER  # for four strips
    butterfly: ComplexLanes = _LATER  # for one of any radix
    matrices: ComplexLanes = _LATER  # for six
    at_k: ComplexLanes = _LATER  # [2][element][column], if the star is `combined`


class SparseOperator(Struct):
    """X(R) in entries of LANES cells. Several entries may fold onto one row of a strip."""

    components: int
    entries: int
    first: Ints  # [strip]: its first entry
    row: Ints  # [entry]
    origin: Ints  # [entry][axis]: the true cell of its first lane
    values: ComplexLanes  # [stored element][entry][component]


class Bands(Struct):
    """The field-free bands of each block, at [k strip][column]."""

    count: int
    joined: RealLanes  # [band]: 1 where the next band is degenerate with it
    widths: Ints  # [block]: the most bands that are joined in a row, in any lane
    widest: int
    # Each with its share of the intraband current.
    velocity: RealLanes  # [band][direction]
    level_velocity: ComplexLanes  # [band][direction][widest]: towards the next bands
    filling: RealLanes  # [band]
    level: Ints  # [band][lane]: the first band of its level among all blocks, and the level's size
    index: Ints  # [band]: that band, if it is alone in its level and the same in all lanes; or -1


class Propagation(Work):
    """Time stepping, with either integrator. An element is one of those that real space stores.

    Vectors have the components of the crystal's `frame`, of which the first `directions` count.
    """

    directions: int  # 1 or 3
    exponential: int
    depth: int  # of the state
    bands: Bands
    images: SparseOperator  # each nearest image's share w, as w + i w x and w y + i w z
    hops: SparseOperator  # h, r and perhaps i R h
    velocity: SparseOperator  # v, and perhaps -i r x r
    half_way: SparseOperator  # v, moved by half of the supercell
    quarter_way: SparseOperator
    most_entries: int  # of any of these on one strip
    lane_axis: int
    reach: Ints  # [axis]: no origin lies further out
    span: int  # more than twice the largest reach
    offset_count: int
    offsets: Floats  # the distinct t of Peierls's phase exp(i A.(R + t))
    offset: Ints  # [element]: which is its own
    field: Floats  # [step]: E
    peierls: Complexes  # [step][moment]: exp(i A.a) for each lattice vector a, then exp(i A.t)
    sample: Ints  # [step]: its row among the samples, or NOT_OBSERVED
    excitons: int
    dephasing: float
    relaxation: float
    spare_carriers: int  # from real-space dephasing
    spares: int  # whether either dephasing needs the part of delta that is within the levels
    damped: int
    rates: RealLanes  # [strip][element][row]: gamma_r + gamma_rs, if damped
    screened_and_decay: ComplexLanes  # likewise: W, and the damping that is applied at a time
    ground: ComplexLanes  # likewise: rho0
    wrapped: RealLanes  # [strip][row]: 1 where rho0 adds to an observable a part that changes
    weight: Floats  # [element]: how many times it counts in a trace
    operator_count: int
    operators: ComplexLanes  # [operator][strip][element][row]: the user's, in the length gauge
    home: Complexes  # [sample][element]: delta(R = 0), and its change by decoherence
    sample_width: int
    state: ComplexLanes = _LATER  # [strip][element][row][depth]: delta comes first
    rounded_off: ComplexLanes = _LATER  # [element]: what R = 0 has yet to take
    powers: Complexes = _LATER  # [moment][axis][span]: exp(i n A.a)
    lane_phases: Floats = _LATER  # [moment][real, imaginary][lane]: p(lane's offset + t)
    phases: ComplexLanes = _LATER  # [6][row]: p and dp/dt now, p next, R p now
    entry_phases: ComplexLanes = _LATER  # [hops, velocity, half way, quarter way, next hops][entry]
    sums: Floats = _LATER  # [observable][lane]
    least: RealLanes = _LATER  # the lowest f, and the lowest 1 - f
    samples: Floats = _LATER  # [sample][observable, then the bands, then the operators]


class Multistep(Propagation):
    """After delta, the state holds what past steps add to it."""

    alpha: Weights
    beta: Weights  # times the step
    trace: Floats  # [source of `hartree`][real, imaginary]: its share in tr delta(R = 0)
    restoring: Floats  # likewise: what a step takes off it for each electron too many


class Exponential(Propagation):
    """With excitons, the state holds -i [Sigma, rho] after delta."""

    step: float
    middles: Floats  # [block]: of its energies
    cosine: Floats  # [5]: by powers of x^2
    sine: Floats  # [5]: likewise, of sin(x) / x
    drifted: ComplexLanes  # [k strip][column][element]: rho before the kick, with excitons
    past: ComplexLanes = _LATER  # [k strip][column][H, and -i [Sigma, rho] with excitons][element]
    has_past: Ints = _LATER  # not before a crystal's first step


class Recursion(Work):
    """The linearised equation. A vector is [k strip][column][block][lower band][upper band]."""

    windows: Ints  # [block]: how many lower bands, the first upper band, how many upper bands
    pairs_per_k: int
    amplitude: RealLanes
    frequency: RealLanes
    screened: RealLanes  # [strip][stored element][row]: W over the number of cells
    home: ComplexLanes  # [stored element]: the first row of the first strip, with R = 0
    basis: ComplexLanes  # [3]: the previous vector, this one, and the metric times this one
    velocities: ComplexLanes  # the vectors u, and then G u
    velocity_count: int = _LATER
    overlaps: Floats = _LATER  # [iteration][k strip][the squared norm, then each velocity]
