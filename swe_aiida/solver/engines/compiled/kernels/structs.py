"""What the kernels are given: sizes, and NumPy arrays that they see as bare pointers."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Annotated, Any, Self, dataclass_transform

import numpy as np
from numpy.typing import DTypeLike

# Each arithmetic instruction works on this many cells, or k points, at once.
LANES = 8

# The radices that have a butterfly of their own. Other prime factors take a slower, general one.
RADICES = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12)

# How many past steps the integrator draws on.
HISTORY = 6

# The tables of the field and of the samples hold so many steps, for one call of the kernel.
MOST_STEPS = 1024
DRIVE = 9  # numbers for each step: E, then the cosines and the sines of A.a
NOT_OBSERVED = -1

# Counters that different threads write lie this many words apart, on cache lines of their own.
SIGNALS_PER_THREAD = 16

Ints = Annotated[Any, "int"]
Floats = Annotated[Any, "float"]
Complexes = Annotated[Any, "complex"]
# These four have the kernel's precision, single or double.
Weights = Annotated[Any, "real scalar"]
Factors = Annotated[Any, "complex scalar"]
RealLanes = Annotated[Any, "real lanes"]  # shape (..., LANES)
ComplexLanes = Annotated[Any, "complex lanes"]  # shape (..., 2, LANES): real, imaginary
Lanes = Any  # one item of either, inside a kernel

# Tells the process that compiles a kernel its precision.
PRECISION_VARIABLE = "SWE_KERNEL_PRECISION"


def zeros(*shape: int, dtype: DTypeLike = float) -> np.ndarray:
    """Zeros of shape (*shape, LANES) that start on a cache line, as vector loads need."""
    size = int(np.prod(shape)) * LANES
    raw = np.zeros(size + 16, dtype)
    start = -raw.ctypes.data % 64 // raw.itemsize
    return raw[start : start + size].reshape(*shape, LANES)


def to_lanes(values: np.ndarray) -> np.ndarray:
    """An aligned copy of (..., LANES); complex numbers are split into (..., 2, LANES)."""
    if np.iscomplexobj(values):
        copy = zeros(*values.shape[:-1], 2)
        copy[..., 0, :], copy[..., 1, :] = values.real, values.imag
    else:
        copy = zeros(*values.shape[:-1])
        copy[...] = values
    return copy


def from_lanes(split: np.ndarray) -> np.ndarray:
    return split[..., 0, :] + 1j * split[..., 1, :]


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Struct:
    """A record of eight-byte fields. It keeps its arrays alive while a kernel may use them."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, eq=False, frozen=True, kw_only=True, repr=False)

    def in_precision(self, precision: str) -> Self:
        """For a kernel of this precision. Arrays that have it already are shared."""
        changed: dict[str, Any] = {}
        for name, value, kind in self._items():
            if isinstance(value, Struct):
                changed[name] = value.in_precision(precision)
            elif kind and value.dtype != (dtype := _dtype(kind, precision)):
                aligned = zeros(2 * -(-value.size // LANES), dtype=precision).ravel().view(dtype)
                changed[name] = aligned[: value.size].reshape(value.shape)
                changed[name][...] = value
        return replace(self, **changed)  # type: ignore[type-var]

    def record(self, precision: str) -> np.ndarray:
        """As the kernel sees it. A pointer is not checked there, so its array is checked here."""
        if precision not in self._records:
            words = []
            for name, value, kind in self._items():
                if isinstance(value, Struct):
                    value = value.record(precision).ctypes.data
                elif kind:
                    value = _address(value, kind, precision, name)
                elif self.__annotations__[name] is float:
                    value = np.float64(value).view(np.int64)
                words.append(value)
            self._records[precision] = np.array(words, np.int64)
        return self._records[precision]

    @cached_property
    def _records(self) -> dict[str, np.ndarray]:
        return {}

    def _items(self) -> list[tuple[str, Any, str]]:
        """Each field's name and value, and its kind if it is an array."""
        return [
            (f.name, getattr(self, f.name), getattr(f.type, "__metadata__", [""])[0])
            for f in fields(self)  # type: ignore[arg-type]
        ]


def _dtype(kind: str, precision: str) -> np.dtype:
    if kind in ("int", "float", "complex"):
        return np.dtype(kind)
    return np.result_type(precision, 1j if kind == "complex scalar" else 1.0)


def _address(array: np.ndarray, kind: str, precision: str, name: str) -> int:
    aligned = "lanes" not in kind or array.ctypes.data % (array.itemsize * LANES) == 0
    if array.size and not (array.dtype == _dtype(kind, precision) and array.flags["C"] and aligned):
        raise TypeError(f"{name} should be a contiguous, aligned array of {kind} in {precision}")
    return int(array.ctypes.data)


class Transform(Struct):
    """An in-place Fourier transform of `length` vectors."""

    length: int
    passes: int
    plan: Ints  # [pass]: radix, stride, first twiddle or -1, first root of unity
    twiddles: Factors


class Mesh(Struct):
    """The supercell as rows x columns. A strip is LANES columns, or LANES rows of k points."""

    rows: int
    columns: int
    strips: int
    k_strips: int  # of the wedge, if there is a group
    k_rows: Ints  # [copy][k strip][lane]: its place in a transformed strip; `rows` if it pads
    pitch: int  # vectors from one plane of a k strip to the next
    down_rows: Transform
    along_columns: Transform
    twisted: int
    twist: ComplexLanes  # [k strip][column], for a chain that is folded into rows


class Mixing(Struct):
    """A sparse real matrix with `terms` elements in each row."""

    size: int
    terms: int
    source: Ints
    weight: Weights


class Blocks(Struct):
    """The sets of orbitals that nothing couples, and the planes that store them."""

    planes: int
    count: int
    sizes: Ints
    mirrored: int
    fold: Mixing  # from the stored planes to those of the blocks
    unfold: Mixing


class Hartree(Struct):
    """From delta(R = 0) to the potential. Each plane holds two real numbers of either."""

    targets: int
    target: Ints  # the planes of the diagonal elements
    sources: int
    source: Ints  # the stored planes that hold them
    coupling: Floats  # [2 targets][2 sources]


class Copies(Struct):
    """The images of a k strip under a group. A stored plane of each is a sum of terms."""

    count: int
    planes: int  # how many real space stores
    weight: Floats  # [stored plane]: how many times it counts in a trace
    first: Ints  # [copy][stored plane]: its first term
    plane: Ints  # [term]
    conjugated: Ints  # [term]
    there: Factors  # [term]
    back: Factors  # [term]
    twist: ComplexLanes  # [copy][k strip][column]
    phase: ComplexLanes  # [copy][k strip][stored plane]
    lag: Ints  # [copy][stored plane]: by how many columns a screw or a glide moves it


class Gauge(Struct):
    """Peierls's phase is exp(i A.(R + t)). Planes that share their t form a bond."""

    bonds: int
    bond: Ints  # [plane]
    offset: Floats  # [bond]: t
    phase: Complexes  # [step][bond]: exp(i A.t)


class Stencil(Struct):
    """Operators X(R) in runs of LANES cells. Several runs may fold onto one row of a strip."""

    components: int
    first: Ints  # [strip]: its first run
    row: Ints  # [run]
    origin: Ints  # [run][axis]: the true cell of its first lane
    values: ComplexLanes  # [strip][plane][component][run of the strip]


class Member(Struct):
    """One thread of a team, with its scratch space."""

    rank: int
    size: int
    signals: Ints  # arrivals at the barrier, a flag that opens it for good, then claimed tasks
    strips: ComplexLanes  # four strips, and room for a general butterfly
    matrices: ComplexLanes  # four matrices
    folded: ComplexLanes  # the planes of all blocks at one k
    plane_count: int
    planes: ComplexLanes  # [2][plane][column], if there is a group


class Bands(Struct):
    """The field-free eigenstates of each block, at [k strip][column]."""

    vectors: ComplexLanes  # [block][orbital][band], padded to even sizes
    vectors_per_k: int
    bands_per_k: int
    joined: RealLanes  # [band]: 1 where the next band is degenerate with it
    widths: Ints  # [block]: the most bands that are joined in a row, in any lane
    widest: int
    # Each with its share of the intraband current.
    velocity: RealLanes  # [band][axis]
    level_velocity: ComplexLanes  # [band][axis][widest]: towards the next bands
    filling: RealLanes  # [band]
    points: RealLanes  # for how many k points the slot counts
    level: Ints  # [band][lane]: the first band of its level among all blocks, and the level's size
    index: Ints  # [band]: that band, if it is alone in its level and the same in all lanes; or -1


class Propagation(Struct):
    """A plane is one of those that real space stores."""

    mesh: Mesh
    blocks: Blocks
    copies: Copies
    hartree: Hartree
    bands: Bands
    gauge: Gauge
    images: Stencil  # each nearest image's share w, as w + i w x and w y + i w z
    hops: Stencil  # h, r and i R h
    probes: Stencil  # v and -i r x r
    half_way: Stencil  # v, moved by half of the supercell
    quarter_way: Stencil
    lane_axis: int
    reach: Ints  # [axis]: no origin lies further out
    span: int  # more than twice the largest reach
    excitons: int
    dephasing: float
    relaxation: float
    spare_carriers: int  # from real-space dephasing
    spares: int  # whether either dephasing needs the part of delta that is within the levels
    sample: Ints  # [step]: its row among the samples, or NOT_OBSERVED
    alpha: Weights
    beta: Weights  # times the step
    drive: Floats  # [step]: E, and the cosines and sines of A.a
    ground: ComplexLanes  # [strip][plane][row]: rho0
    wrapped: RealLanes  # [strip][row]: 1 where rho0 adds to an observable a part that changes
    weights: ComplexLanes  # [strip][plane][row]: W, and the damping over one step
    damped: int
    rates: RealLanes  # [strip][plane][row]: gamma_r + gamma_rs, if damped
    charge_column: Ints  # [plane]: its place in `charges`, or -1
    charges: Complexes  # [sample][source of `hartree`]: delta(R = 0), and its change by decoherence
    trace: Floats  # [source of `hartree`][real, imaginary]: its share in tr delta(R = 0)
    restoring: Floats  # likewise: what a step takes off it for each electron too many
    operator_count: int
    operators: ComplexLanes  # [operator][strip][plane][row]: the user's, in the length gauge
    state: ComplexLanes  # [strip][plane][row][HISTORY]: delta, then what past steps add to it
    rounded_off: ComplexLanes  # [plane]: what the first row of the first strip has yet to take
    mixed: ComplexLanes  # [copy][k strip][field][plane][column]


class Propagator(Struct):
    """One thread's view of a propagation."""

    shared: Propagation
    member: Member
    powers: Complexes  # [now, next][axis][span]: exp(i n A.a)
    along: Floats  # [now, next][real, imaginary][lane]: p of the lane's offset and the bond's
    phases: ComplexLanes  # [6][row]: p and dp/dt now, p next, R p now
    run_phases: ComplexLanes  # [hops now, hops next, probes, half way, quarter way][run]
    runs: int
    sums: Floats  # [observable][lane]
    least: RealLanes  # the lowest f, and the lowest 1 - f
    samples: Floats  # [sample][observable, then the bands, then the operators]
    sample_width: int


# Where each observable starts in a row of samples.
VELOCITY, CURVATURE, INTRABAND = 0, 3, 6
BAND_ENERGY, POSITION_RATE, GRADIENT, EXCHANGE_GRADIENT = 9, 10, 13, 16
HALF_WAY, QUARTER_WAY, EXCHANGE_ENERGY, BATH_POWER, NORM = 19, 22, 25, 26, 27
LOWEST, LOWEST_HOLE, POPULATIONS = 28, 29, 30  # the least f and 1 - f, then each band
VECTORS = (
    VELOCITY,
    CURVATURE,
    INTRABAND,
    POSITION_RATE,
    GRADIENT,
    EXCHANGE_GRADIENT,
    HALF_WAY,
    QUARTER_WAY,
)


class Recursion(Struct):
    """The linearised equation. A vector is [k strip][column][block][lower band][upper band]."""

    mesh: Mesh
    blocks: Blocks
    copies: Copies
    hartree: Hartree
    points: RealLanes  # [k strip]: for how many k points each of a lane's slots stands
    vectors: ComplexLanes
    vectors_per_k: int
    windows: Ints  # [block]: how many lower bands, the first upper band, how many upper bands
    pairs_per_k: int
    amplitude: RealLanes
    frequency: RealLanes
    screened: RealLanes  # [strip][stored plane][row]: W over the number of cells
    mixed: ComplexLanes  # [copy][k strip][stored plane][column]
    home: ComplexLanes  # [stored plane]: the first row of the first strip, with R = 0
    basis: ComplexLanes  # [3]: the previous vector, this one, and the metric times this one
    probe_count: int
    probes: ComplexLanes
    overlaps: Floats  # [iteration][k strip][the squared norm, then each probe]


class Recurser(Struct):
    """One thread's view of a recursion."""

    shared: Recursion
    member: Member
