"""What every kernel is handed. A job crosses into compiled code as one C struct of 8-byte fields."""

import ctypes
import itertools
import struct
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from episweep.kernels.host import lane_width

# NumPy arrays on the Python side; in a kernel, pointers of the kind that the label names.
Numbers = Annotated[Any, "numbers"]
Integers = Annotated[Any, "integers"]
Vectors = Annotated[Any, "vectors"]
Constants = Annotated[Any, "constants"]
Routine = Annotated[Any, "routine"]

# A stack higher than this is tall, and lives in a pool (`vectors/pool.py`). No kernel holds more than so many at once.
TALL, _MOST_BLOCKS, RECORD_BYTES = 48, 256, 128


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


def table(array: np.ndarray) -> Table:
    assert array.ndim == 2 and array.dtype == np.float64
    return Table(array, array.strides[0] // 8, array.strides[1] // 8)


def vectors(count: int) -> np.ndarray:
    """Zeroed scratch space for `count` vectors, aligned so that none straddles a cache line."""
    width = lane_width()
    raw = np.zeros((count + 1) * width)
    start = -_address(raw) % (8 * width) // 8
    return raw[start : start + count * width].reshape(count, width)


def buffers(**counts: int) -> dict[str, np.ndarray]:
    """As `vectors` for each name, from one allocation."""
    ends = list(itertools.accumulate(counts.values()))
    whole = vectors(ends[-1])
    return {name: whole[end - count : end] for (name, count), end in zip(counts.items(), ends, strict=True)}


def constants_table(count: int, tallest: int, spare: int) -> tuple[np.ndarray, np.ndarray]:
    """As `vectors`, with a pool if stacks of that height need one; and so many `spare` vectors."""
    if tallest <= TALL:
        room = vectors(count + spare)
        return room[:count], room[count:]
    size = 8 * lane_width()
    record = RECORD_BYTES // size
    room = vectors(record + count + _MOST_BLOCKS * (record + tallest))
    first, stride = _address(room) + (2 * record + count) * size, (record + tallest) * size
    room.reshape(-1).view(np.int64)[:4] = 0, first, stride, first + _MOST_BLOCKS * stride
    return room[record : record + count], vectors(spare)


def packed(job: tuple[Any, ...]) -> bytes:
    return struct.pack(_layout(type(job)), *_flattened(job, []))


@cache
def _layout(record: type) -> str:
    kinds = record.__annotations__.values()
    return "".join(_layout(kind) if hasattr(kind, "_fields") else "d" if kind is float else "q" for kind in kinds)


def _flattened(record: tuple[Any, ...], fields: list[Any]) -> list[Any]:
    for value in record:
        if (kind := type(value)) is int or kind is float:
            fields.append(value)
        elif isinstance(value, tuple):
            _flattened(value, fields)
        else:
            fields.append(_address(value) if isinstance(value, np.ndarray) else value)
    return fields


def _address(array: np.ndarray) -> int:
    if not array.size:
        return 0
    try:
        # Three times as quick, but only for a contiguous array that is writable.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return int(array.ctypes.data)
