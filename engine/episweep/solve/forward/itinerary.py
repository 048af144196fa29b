"""Where a run must stop on its way."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Course:
    """Where each row's integration must stop, from 0 to its horizon, and any moving controls there."""

    stops: np.ndarray  # rows, stops
    controls: np.ndarray  # rows, stops, controls

    def take(self, chosen: np.ndarray) -> "Course":
        return self if len(chosen) == len(self.stops) else Course(self.stops[chosen], self.controls[chosen])


class Itinerary(NamedTuple):
    """A course, and where among its stops the outputs' moments and the trajectory's times are."""

    course: Course
    moments: np.ndarray  # rows, moments after the horizon's
    times: np.ndarray  # rows, times
    pulsed: np.ndarray  # the rows that may meet a smooth pulse

    @property
    def visits(self) -> bool:
        """Whether anything is wanted before the horizon."""
        return bool(self.moments.shape[1] or self.times.shape[1])

    def take(self, chosen: np.ndarray) -> "Itinerary":
        if len(chosen) == len(self.moments):
            return self
        return Itinerary(self.course.take(chosen), self.moments[chosen], self.times[chosen], self.pulsed[chosen])


def merged(course: Course, extra: np.ndarray) -> tuple[Course, np.ndarray]:
    """`course` with further stops, and where each of them went."""
    nodes, stops = course.stops.shape[1], np.concatenate([course.stops, extra], axis=1)
    order, rows = stops.argsort(axis=1, kind="stable"), np.arange(len(stops))[:, None]
    stops, places = stops[rows, order], np.empty_like(order)
    places[rows, order] = np.arange(order.shape[1])
    controls = np.empty((*stops.shape, 0))
    if course.controls.size:
        left = np.minimum(np.cumsum(order < nodes, axis=1) - 1, nodes - 2)
        t0, t1, u0, u1 = (part[rows, left + side] for part in (course.stops, course.controls) for side in (0, 1))
        controls = u0 + ((stops - t0) / (t1 - t0))[..., None] * (u1 - u0)
    return Course(stops, controls), places[:, nodes:]
