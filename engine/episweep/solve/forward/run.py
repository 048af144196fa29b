"""What a run records of its rows, all in one table, which is quick to make and to hand to a kernel."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from episweep.kernels.forward.jobs import AVERAGED, CLIMB, CROSSINGS, END_TIME, ENDINGS, FATE, RIPPLES, SLACK, Places

# In roots of the step tolerance, which is how near a run comes to a point that it is drawn through.
_LEAST_GRIP = 10


class Sizes(NamedTuple):
    states: int  # with the integrals
    observed: int
    watched: int
    lineages: int
    conditions: int


class Layout(NamedTuple):
    kept: int  # stops
    places: Places
    spans: dict[str, slice]
    height: int
    blanks: np.ndarray  # for the first results, which not every kernel gives


@lru_cache(maxsize=256)
def layout(sizes: Sizes, kept: int) -> Layout:
    heights = Places(
        observed=kept * sizes.observed,
        troughs=sizes.lineages,
        states=kept * sizes.states,
        step_counts=kept,
        **dict.fromkeys(("peaks", "peak_times", "rivals"), sizes.watched),
        **dict.fromkeys(("first_times", "last_times"), sizes.conditions),
    )
    ends = list(itertools.accumulate(heights, initial=ENDINGS))
    spans = {name: slice(*span) for name, span in zip(Places._fields, itertools.pairwise(ends), strict=True)}
    blanks = np.repeat([0, np.nan, np.inf], [ENDINGS, heights.observed, heights.troughs])
    return Layout(kept, Places(*ends[:-1]), spans, ends[-1], blanks[:, None])


def _ending(place: int) -> property:
    return property(lambda run: run.results[place])


def _table(name: str) -> property:
    return property(lambda run: run.results[run.layout.spans[name]])


def _by_stop(name: str) -> property:
    return property(lambda run: run.results[run.layout.spans[name]].reshape(run.layout.kept, -1, run.results.shape[1]))


class Run:
    """Each array has the rows last."""

    states = _by_stop("states")  # kept stops, states then integrals
    observed = _by_stop("observed")  # kept stops, observed formulas; NaN where they follow from the states
    step_counts = _table("step_counts")  # kept stops
    peaks, peak_times = _table("peaks"), _table("peak_times")  # watched quantities
    rivals = _table("rivals")  # the highest value at any other candidate for each peak
    troughs = _table("troughs")  # lineages: the least size that each came back from to one individual
    # Events and then awaited conditions; infinite for never.
    first_times, last_times = _table("first_times"), _table("last_times")

    fate, end_time = _ending(FATE), _ending(END_TIME)
    crossings = _ending(CROSSINGS)  # of guards
    slack = _ending(SLACK)  # the largest reciprocal of a switch's grip where the state slid off it
    climb = _ending(CLIMB)  # about how many times the fastest-growing state of the moment has grown by a factor e
    ripples = _ending(RIPPLES)  # above 0 if some state merely followed the others, so that its slope was rough
    averaged = _ending(AVERAGED)  # the largest chatter left out of a state that was kept, relatively

    def __init__(self, layout: Layout, rows: int) -> None:
        self.layout, self.results = layout, np.empty((layout.height, rows))
        self.results[: len(layout.blanks)] = layout.blanks

    @property
    def status(self) -> np.ndarray:
        return self.fate.astype(np.int8)

    def undetermined(self, step_tolerance: float) -> np.ndarray:
        """Where sliding ended with too little grip for such steps to tell it from none."""
        return self.slack * (_LEAST_GRIP * math.sqrt(step_tolerance)) > 1
