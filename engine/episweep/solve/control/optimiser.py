"""Optimal control for a block of rows: a first mesh, the search for optima, their refinement, and the verdict."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from episweep.kernels.compilation.cache import Request
from episweep.model.algebra.graph import Formulas
from episweep.model.derived.convexity import convexity_conditions
from episweep.model.derived.hamiltonian import Hamiltonian
from episweep.model.derived.system import CLOCK, System
from episweep.model.files.goals import is_infinite
from episweep.solve.control.advice import advice_for
from episweep.solve.control.boxes import in_growing_boxes
from episweep.solve.control.candidates import FEW, Aim, Problems
from episweep.solve.control.contenders import Contenders
from episweep.solve.control.first_mesh import Opened, Opener
from episweep.solve.control.improvement import Improver
from episweep.solve.control.mixing import as_plain, carried_out, mixed_problems, mixtures
from episweep.solve.control.objective import TrueObjective
from episweep.solve.control.outputs import OutputGauge
from episweep.solve.control.plans import Plans
from episweep.solve.control.refinement import Refiner
from episweep.solve.control.rivals import behind_ridges, leaders, without_repeats
from episweep.solve.control.search import Search
from episweep.solve.control.verdicts import Failures, Optima
from episweep.solve.forward.itinerary import Course
from episweep.solve.rows import Rows
from episweep.solve.status import Status

# sqrt(u) and u*log(u) have no derivative on the bound itself, so it is moved in by this share of the range.
_INSET, _STEEP, _NEARER = 1e-14, 1e-6, 1e-70
# Rows are searched a part at a time, so that their starts take little memory.
_FIRST_STEPS_AT_ONCE = 2**16


class Optimiser:
    def __init__(self, system: System, held: list[str], aim: Aim) -> None:
        self.system, self._held, self._aim = system, held, aim
        self._hamiltonian, self._true_objective, self._improver, self._opener = self._assembled()
        hamiltonian = self._hamiltonian
        conditions = convexity_conditions(hamiltonian)
        self._convexity = None if conditions is None else Formulas(conditions)
        self.sign = hamiltonian.sign
        self._unbounded = [
            name for name, ends in system.model.controls.items() if name not in held and any(map(is_infinite, ends))
        ]

    def _assembled(self) -> tuple[Hamiltonian, TrueObjective, Improver, Opener]:
        hamiltonian = Hamiltonian(System(self.system.model))
        hamiltonian.require_solvable(self._held)
        true_objective, improver = (
            TrueObjective(self.system, hamiltonian.sign),
            Improver(hamiltonian, self._aim.constant),
        )
        return hamiltonian, true_objective, improver, Opener(hamiltonian, true_objective, improver.method)

    def _refiner(self, aim: Aim, gauge: OutputGauge | None) -> Refiner:
        return Refiner(self._improver, self._true_objective.exact, aim, gauge)

    def usual_kernels(self) -> list[Request]:
        searching = self._aim.starts != 1 and self._convexity is None
        return [*self._improver.method.usual_kernels(searching), self._true_objective.usual_kernel()]

    def solve(self, rows: Rows, gauge: OutputGauge | None, guess: Course | None) -> Iterator[Optima | Failures]:
        """Each row once, and then the rivals of a reported optimum. A `guess` is for a single row."""
        if not self._unbounded:
            return self._within_bounds(rows, gauge, guess)
        return in_growing_boxes(
            lambda some: self._within_bounds(some, gauge, guess),
            rows,
            self._unbounded,
            list(self.system.model.controls),
        )

    def _within_bounds(
        self, rows: Rows, gauge: OutputGauge | None, guess: Course | None
    ) -> Iterator[Optima | Failures]:
        for found in self._attempt(self._bounded(rows), gauge, guess, self._aim):
            if isinstance(found, Optima) or self._aim.starts != 1:
                yield found
                continue
            # Where the one start has failed, the search may yet succeed.
            positions = np.sort(found.positions)
            for again in self._attempt(
                self._bounded(rows.take(positions)), gauge, None, replace(self._aim, starts=None)
            ):
                yield replace(again, positions=positions[again.positions])

    def _attempt(
        self, rows: Rows, gauge: OutputGauge | None, guess: Course | None, aim: Aim
    ) -> Iterator[Optima | Failures]:
        (opened, status), guessed = self._opener.open(rows), None
        if guess and (from_guess := self._opener.open_at(rows, guess)):
            guessed = from_guess.candidates()
            opened, status = opened or [from_guess], 0 * status
        if len(failed := np.flatnonzero(status)):
            yield Failures(positions=failed, status=status[failed], evidence=np.full((3, len(failed)), np.nan))
        search = Search(self._improver, self._true_objective, aim)
        refiner = self._refiner(aim, gauge)
        for part in (part for whole in opened for part in _parts(whole)):
            found = search.optima(part.problems, part.candidates(), guessed, self._is_convex(part.problems.rows))
            for field in refiner.refined(part.problems, found):
                yield from self._verdicts(part, self._with_mixtures(part.problems, field, gauge))

    def _with_mixtures(self, problems: Problems, field: Contenders, gauge: OutputGauge | None) -> Contenders:
        flipping = field.flipping & field.may_be_best()
        flipping &= field.rank_in_row(np.where(flipping, field.objective, np.nan)) < FEW
        if not flipping.any():
            return field

        def true_cost(rows: Rows, course: Course, tolerance: float) -> np.ndarray:
            return self._true_objective.exact(rows, carried_out(course), tolerance)

        gauge = gauge and gauge.through(lambda rows, course: (rows, carried_out(course)))
        refiner = Refiner(self._mixer, true_cost, replace(self._aim, census=False, polish=False, reported=False), gauge)
        flippers, fields = field.take(flipping), self._improver.method.fields
        mixed = mixed_problems(problems, flippers, self._hamiltonian.linear)
        parts = refiner.refined(mixed, mixtures(mixed, flippers, self._mixer.method.fields))
        plain = (
            replace(part, plans=as_plain(part.plans, fields), abrupt=part.abrupt[:, : part.abrupt.shape[1] // 2])
            for part in parts
        )
        return without_repeats(problems, field.joined(*plain))

    @cached_property
    def _mixer(self) -> Improver:
        return Improver(Hamiltonian(System(self.system.model), mixed=True), constant=False)

    def steering(self, optima: Optima, course: Course, times: np.ndarray) -> np.ndarray:
        """The controls, then the adjoints, at these stops of a course that has more: times, columns, rows."""
        plans = Plans.following(course, np.diff(course.stops), self._improver.method.fields)
        kept = np.empty((len(plans.nodes), len(self._hamiltonian.kept) + 1))
        self._improver.method.assess(replace(optima.work, plans=plans), kept)
        adjoints = np.zeros((*course.stops.shape, len(self.system.states)))
        adjoints[..., self._hamiltonian.kept] = self.sign * kept[:, :-1].reshape(*course.stops.shape, -1) + 0.0
        at_stops = np.concatenate([course.controls, adjoints[..., : len(self.system.model.states)]], axis=2)
        return np.take_along_axis(at_stops, times[..., None], axis=1).transpose(1, 2, 0)

    def _is_convex(self, rows: Rows) -> np.ndarray:
        if self._convexity is None:
            return np.zeros(rows.count, bool)
        return np.all(self._convexity.matrix(rows.values, rows.count) >= 0, axis=0)

    def _bounded(self, rows: Rows) -> Rows:
        values = dict(rows.values)
        for name, singular in zip(self.system.model.controls, self._hamiltonian.beyond_quadratic, strict=False):
            low, high = values["low", name], values["high", name]
            if name in self._held:
                low = high = values["held", name]
            inset = _INSET * (high - low) if singular else 0.0
            values["low", name], values["high", name] = (
                low + inset * (self._nearness(rows, name) if singular else 1),
                high - inset,
            )
        return Rows(values, rows.count)

    def _nearness(self, rows: Rows, name: str) -> np.ndarray:
        """A cost such as u^0.2 is far from 0 even at the inset, which must then be smaller still."""
        model, values = self.system.model, rows.values
        start = {
            **values,
            CLOCK: 0.0,
            **{
                state.label: values[first.label]
                for state, first in zip(self.system.states, self.system.initial, strict=True)
            },
        }
        start |= {control: values["held", control] for control in model.controls}
        low, high, cost = values["low", name], values["high", name], Formulas([self.system.running])
        with np.errstate(all="ignore"):
            at_bound, inside, far = (cost(start | {name: low + share * (high - low)})[0] for share in (0, _INSET, 1))
            return np.where((low == 0) & (np.abs(inside - at_bound) > _STEEP * np.abs(far - at_bound)), _NEARER, 1)

    def _verdicts(self, opened: Opened, field: Contenders) -> Iterator[Optima | Failures]:
        """A row fails if any of its plans has been cheaper than the best that is ok."""
        ok, cheapest = field.status == Status.ok, field.least_in_row(field.cheapest)
        best = field.least_in_row(np.where(ok, field.objective, np.inf))
        with np.errstate(invalid="ignore"):
            solved = best - cheapest <= self._aim.tolerance * field.least_in_row(np.nan_to_num(field.size, nan=np.inf))
        solved &= best < np.inf
        if not solved.all():
            order = np.lexsort((np.nan_to_num(field.objective, nan=np.inf), ok, field.row))
            lost = field.take(order[~solved[order]])
            lost = lost.take(np.unique(leaders(lost.row)))
            status = np.where(lost.status == Status.ok, Status.not_converged, lost.status)
            advice = self._advice(opened.problems, lost, best[~solved][0], cheapest[~solved][0])
            yield Failures(positions=opened.positions[lost.row], status=status, evidence=_evidence(lost), advice=advice)
        optima = field.take(ok & solved)
        if not optima.are_alone:
            optima = optima.take(np.lexsort((optima.objective, optima.row)))
        if self._aim.census:
            optima = optima.take(behind_ridges(self._improver, opened.problems, optima, np.ones(len(optima), bool)))
        rank, count = np.arange(len(optima)) - leaders(optima.row), optima.count_in_row()
        for place in range(rank.max(initial=-1) + 1 if self._aim.reported else min(len(rank), 1)):
            ranking = np.flatnonzero(rank == place)
            for some, course in optima.plans[ranking].by_length():
                yield self._optima(opened, optima.take(ranking[some]), place, course, count[ranking[some]])

    def _advice(self, problems: Problems, lost: Contenders, best: float, cheapest: float) -> str:
        return advice_for(self._hamiltonian, self._aim, lost, best, cheapest)

    def _optima(self, opened: Opened, found: Contenders, rank: int, course: Course, count: np.ndarray) -> Optima:
        return Optima(
            positions=opened.positions[found.row],
            rank=rank,
            course=course,
            values={},
            objective=self.sign * found.objective,
            evidence=_evidence(found),
            count=count,
            determined=found.settled,
            work=self._improver.work(opened.problems, found),
        )


def _evidence(found: Contenders) -> np.ndarray:
    return np.array([found.iterations, found.residual, found.error])


def _parts(opened: Opened) -> Iterator[Opened]:
    part = np.cumsum(opened.steps) // _FIRST_STEPS_AT_ONCE
    return (opened.take(np.flatnonzero(part == number)) for number in np.unique(part))
