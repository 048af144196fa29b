"""Outputs and trajectories, read off a run."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from episweep.model.algebra.calculus import diagonal
from episweep.model.algebra.graph import STATE, Formulas, Node, leaves, magnitudes, substitute
from episweep.model.derived.outputs import Outputs
from episweep.model.derived.system import CLOCK
from episweep.solve.curves import Curves
from episweep.solve.effective import EffectiveNumber
from episweep.solve.forward.itinerary import Itinerary
from episweep.solve.forward.run import Run
from episweep.solve.rows import Rows, everywhere
from episweep.solve.status import Status

# Flows are rounded once a step, and not over a whole run, so they count for less than a state does.
_FLOW_SHARE = 0.01


class Reading(NamedTuple):
    values: np.ndarray  # outputs, rows
    paths: np.ndarray  # times, states, rows
    curves: np.ndarray  # times, expressions, rows
    troughs: np.ndarray  # lineages, rows
    unmet: np.ndarray  # outputs, rows: those of a time that never came, which are given as 0
    status: np.ndarray

    def take(self, chosen: np.ndarray) -> "Reading":
        return Reading._make(part[..., chosen] for part in self)

    def put(self, positions: np.ndarray, other: "Reading") -> None:
        for part, theirs in zip(self, other, strict=True):
            part[..., positions] = theirs


class Reader:
    def __init__(self, outputs: Outputs, curves: Curves | None = None) -> None:
        self._outputs, self._system, self._curves = outputs, outputs.system, curves
        self._formulas = Formulas(outputs.formulas.values())
        self._snapshots = Formulas(outputs.snapshots.values())
        self._effective = EffectiveNumber(self._system) if outputs.effective_moments else None
        times = [self._system.graph.leaf(("first_time", i)) for i in range(len(outputs.awaited))]
        used = [leaves([formula]) if times else set() for formula in outputs.formulas.values()]
        states = range(len(self._system.states))
        self._state_labels = [[("state", k, i) for i in states] for k in range(len(outputs.moments))]
        self._awaits = np.array([[time in some for time in times] for some in used], bool)

    def read(self, rows: Rows, itinerary: Itinerary, run: Run) -> Reading:
        values = self._formulas.matrix(self._recorded(rows, itinerary, run), rows.count)
        if self._outputs.watched:
            values += 0.0  # the lowest of all is 0, and not -0
        unmet, status = np.zeros(values.shape, bool), run.status
        if self._awaits.size:
            unmet = self._awaits @ np.isinf(run.first_times[len(self._system.events) :])
            values[unmet] = 0
        if not everywhere(finite := np.isfinite(values)):
            status[(status == Status.ok) & ~finite.all(axis=0)] = Status.undefined
        states = run.states[:0]
        if itinerary.times.size:
            states = run.states[itinerary.times.T - 1, : len(self._system.states), np.arange(rows.count)].swapaxes(1, 2)
        paths, curves = states[:, : len(self._system.model.states)], self._along(rows, itinerary, states)
        return Reading(values=values, paths=paths, curves=curves, troughs=run.troughs, unmet=unmet, status=status)

    def _along(self, rows: Rows, itinerary: Itinerary, states: np.ndarray) -> np.ndarray:
        if not (self._curves and self._curves.names):
            return states[:, :0]
        times, controls = _at_times(itinerary)
        point = {**rows.values, CLOCK: times, **dict(zip(self._system.labels, states.swapaxes(0, 1), strict=True))}
        point |= zip(self._system.model.controls, controls, strict=False)
        return self._curves.at(point, times.shape).swapaxes(0, 1)

    def gross_sizes(self, rows: Rows, itinerary: Itinerary, run: Run) -> np.ndarray:
        """Each output's size if nothing cancelled."""
        sizes = self._magnitudes.matrix(self._recorded(rows, itinerary, run), rows.count)
        return np.where(np.isfinite(sizes), sizes, 0)

    def path_motions(self, rows: Rows, itinerary: Itinerary, paths: np.ndarray) -> np.ndarray:
        """Likewise for a trajectory: each state's motion."""
        times, steering = _at_times(itinerary)
        states = dict(zip(self._system.model.states, paths.swapaxes(0, 1), strict=True))
        controls = {("held", name): one for name, one in zip(self._system.model.controls, steering, strict=False)}
        with np.errstate(all="ignore"):
            motions = self._held_motions.matrix({**rows.values, **states, **controls, CLOCK: times}, times.shape)
        return np.where(np.isfinite(motions), motions, 0).swapaxes(0, 1)

    @cached_property
    def _motions(self) -> list[Node]:
        """The size of a state that is passing through 0, or that is the difference of flows which cancel."""
        system, graph = self._system, self._system.graph
        motions = []
        grosses = magnitudes(system.rates, {})
        decays = diagonal(system.rates, system.states)
        for decay, initial, rate, gross in zip(decays, system.initial, system.rates, grosses, strict=True):
            memory = graph.apply("min", graph.one / abs(decay), system.time)
            # Controls can bring a sum to rest on 0, where it keeps the rounding of what it was.
            past = abs(initial) if self._outputs.optimal and decay is graph.zero else graph.zero
            motions.append(abs(rate) * system.time + gross * memory * _FLOW_SHARE + past)
        return motions

    @cached_property
    def _held_motions(self) -> Formulas:
        system = self._system
        return Formulas(system.held(substitute(self._motions[: len(system.model.states)], system.firsts)))

    @cached_property
    def _magnitudes(self) -> Formulas:
        graph, outputs = self._system.graph, self._outputs
        formulas, sizes = substitute(self._formulas.roots, outputs.snapshots), dict[Node, Node]()
        used = leaves(formulas)
        for k, moment in enumerate(outputs.moments):
            states = {
                i: state for i in range(len(self._motions)) if (state := graph.leaf(("state", k, i), STATE)) in used
            }
            motions = outputs.at([self._motions[i] for i in states], moment)
            sizes |= {state: abs(state) + motion for state, motion in zip(states.values(), motions, strict=True)}
        return Formulas(magnitudes(formulas, sizes))

    def _recorded(self, rows: Rows, itinerary: Itinerary, run: Run) -> Mapping[Any, Any]:
        system, values, everyone = self._system, {**rows.values}, np.arange(rows.count)

        def kept(table: np.ndarray, k: int) -> np.ndarray:
            return np.ascontiguousarray(table[itinerary.moments[:, k - 1] - 1, :, everyone].T) if k else table[-1]

        for k, labels in enumerate(self._state_labels):
            values.update(zip(labels, kept(run.states, k), strict=False))
            for j, name in enumerate(system.model.controls):
                steering, stop = itinerary.course.controls, itinerary.moments[:, k - 1] if k else -1
                values["control", k, j] = steering[everyone, stop, j] if steering.size else values["held", name]
        snapshots = self._snapshots(values) if self._outputs.snapshots else ()
        for leaf, snapshot in zip(self._outputs.snapshots, snapshots, strict=True):
            _, k, i = leaf.label
            observed = kept(run.observed[:, i : i + 1], k)[0]
            values[leaf.label] = np.where(np.isnan(observed), snapshot, observed)
        for k in self._outputs.effective_moments:
            assert self._effective
            point = {label: values["state", k, i] for i, label in enumerate(system.labels)}
            point |= {name: values["control", k, j] for j, name in enumerate(system.model.controls)}
            point[CLOCK] = itinerary.course.stops[everyone, itinerary.moments[:, k - 1] if k else -1]
            values["rt", k] = self._effective({**rows.values, **point}, rows.count)
        for i in range(len(self._outputs.integrands)):
            values["integral", i] = run.states[-1, len(system.states) + i]
        for i in range(len(self._outputs.watched)):
            values["peak", i] = run.peaks[i]
        for i in self._outputs.timed:
            values["peak_time", i] = np.where(np.isfinite(run.peaks[i]), run.peak_times[i], np.nan)
        for i in range(len(self._outputs.awaited)):
            values["first_time", i] = run.first_times[len(system.events) + i]
        return values


def _at_times(itinerary: Itinerary) -> tuple[np.ndarray, np.ndarray]:
    """The clock and any moving controls, by a trajectory's times and rows."""
    course, stops = itinerary.course, itinerary.times
    return np.take_along_axis(course.stops, stops, axis=1).T, np.take_along_axis(
        course.controls, stops[..., None], axis=1
    ).T
