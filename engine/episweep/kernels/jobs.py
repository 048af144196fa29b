"""What each kernel is handed. A job crosses into compiled code as one C struct of 8-byte fields."""

import struct
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np

from episweep.kernels.host import lane_width

# NumPy arrays on the Python side; in a kernel, pointers of the kind that the label names.
Numbers = Annotated[Any, "numbers"]
Integers = Annotated[Any, "integers"]
Vectors = Annotated[Any, "vectors"]
Constants = Annotated[Any, "constants"]
Routine = Annotated[Any, "routine"]

# How a row's integration ended.
FINE, BLEW_UP, UNDEFINED, TOO_MANY_STEPS = 0.0, 1.0, 2.0, 3.0
# How a row's descent ended.
CONVERGED, STALLED, UNSTABLE = 0.0, 1.0, 2.0

TAYLOR_ORDER = 10
# RK4 is stable up to 2.78 for a decay rate times the step.
STABLE_STEP = 2.7


class Table(NamedTuple):
    """A two-dimensional array with a row for each sample, and its strides counted in numbers."""

    data: Numbers
    row_stride: int
    item_stride: int


class Batch(NamedTuple):
    """The rows to solve, in `order`, and their constants.

    `constants` starts out holding those that all rows share. The others are copied in from `varied`,
    column i to slot `varied_slots[i]`.
    """

    rows: int
    order: Integers
    constants: Vectors
    varied: Table
    varied_count: int
    varied_slots: Integers
    spare: Vectors


class Integration(NamedTuple):
    """Integrate from 0 through each of `stops`, of which the first is 0 and the last the horizon."""

    model: Constants
    batch: Batch
    stops: Table
    stop_count: int
    controls: Table  # at each stop, if the controls move
    tolerance: float  # for one step
    negligible: float
    pieces: float  # the fewest steps between two stops
    steps: int  # the most steps; for RK4, exactly these
    first_kept: int  # the first stop at which to keep the state
    states: Table
    step_counts: Table
    peaks: Table
    fates: Table


class Passes(NamedTuple):
    """The arrays that the passes of the forward-backward sweep work on, a mesh node after another."""

    model: Constants
    steps: int
    mesh: Vectors
    controls: Vectors
    stages: Vectors
    adjoints: Vectors
    gradient: Vectors
    curvature: Vectors
    least_curvature: Vectors
    bounds: Vectors  # the lower limit of each control, then the upper
    summary: Vectors  # the objective, and the largest step times decay rate
    indicators: Vectors  # each step's integration error, then control error, then length times decay rate


class Descent(NamedTuple):
    """Improve each row's `controls` on its `meshes`, in place."""

    passes: Passes  # first, so that a pointer to this job is also a pointer to them
    forward: Routine
    backward: Routine
    batch: Batch
    control_count: int
    meshes: Table
    controls: Table
    baselines: Table  # the objective at the start, and the size below which one is negligible
    tolerance: float
    most_sweeps: int
    constant: int
    depth: int
    results: Table  # objective, residual, sweeps, outcome
    lane_rows: Integers
    accepted: Vectors
    accepted_gradient: Vectors
    direction: Vectors
    metric: Vectors
    moves: Vectors
    gradient_changes: Vectors
    pairs: Vectors


class Assessment(NamedTuple):
    """Find each row's adjoints and error indicators under its `controls`."""

    passes: Passes
    forward: Routine
    backward: Routine
    estimate: Routine
    batch: Batch
    state_count: int
    control_count: int
    meshes: Table
    controls: Table
    adjoints: Table
    indicators: Table


class Remeshing(NamedTuple):
    """Lay new meshes that cut each old step into about `pieces`, with a node on each of `pins`."""

    rows: int
    control_count: int
    old_steps: int
    new_steps: int
    pin_count: int
    old_meshes: Numbers
    old_controls: Numbers
    pieces: Numbers
    pins: Numbers
    new_meshes: Numbers
    new_controls: Numbers


def table(array: np.ndarray) -> Table:
    assert array.ndim == 2 and array.dtype == np.float64
    return Table(array, *(stride // array.itemsize for stride in array.strides))


def vectors(count: int) -> np.ndarray:
    """Zeroed scratch space for `count` vectors, aligned so that none straddles a cache line."""
    width = lane_width()
    raw = np.zeros((count + 1) * width)
    start = -raw.ctypes.data % (8 * width) // 8
    return raw[start : start + count * width].reshape(count, width)


def packed(job: tuple[Any, ...]) -> bytes:
    def fields(record: tuple[Any, ...]) -> Iterator[bytes]:
        for kind, value in zip(type(record).__annotations__.values(), record, strict=True):
            if isinstance(value, tuple):
                yield from fields(value)
            elif isinstance(value, np.ndarray):
                yield struct.pack("Q", value.ctypes.data)
            else:
                yield struct.pack("d" if kind is float else "q", value)

    return b"".join(fields(job))
