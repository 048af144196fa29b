"""Each row's first plan. A rough adaptive run under its controls shows where the mesh needs its steps."""

from dataclasses import dataclass

import numpy as np

from episweep.kernels.control.jobs import NEAR, NEED, ROLE, SWITCH
from episweep.model.algebra.graph import Formulas
from episweep.model.derived.hamiltonian import Hamiltonian
from episweep.model.derived.system import CLOCK, DURATION
from episweep.solve.control.candidates import Candidates, Problems
from episweep.solve.control.forward_backward import ForwardBackward
from episweep.solve.control.objective import Rough, TrueObjective
from episweep.solve.control.patterns import NEARLY_FULL
from episweep.solve.control.plans import FEWEST_STEPS, Plans, remeshed
from episweep.solve.control.starts import ends, modest_way
from episweep.solve.forward.itinerary import Course, merged
from episweep.solve.rows import Rows
from episweep.solve.status import Status

# Where the rough run counts its steps, as shares of the horizon: closer near 0, where outbreaks are fastest.
_PROBE = np.concatenate([[0], 4.0 ** np.arange(-6, -1), np.arange(2, 17) / 16])
# The steps' total is trimmed, since it is then rounded up.
_BEFORE_ROUNDING_UP = 0.9
_MOST_GUESSED_STEPS = 1024
# An objective that falls below this share of its first value, and of 1, is measured against that instead.
_NEGLIGIBLE_SHARE = 1e-6
# The constant efforts to start from: the second and third if the model cannot be run under the one before.
# Where controls multiply, "off" is often a saddle.
_SEPARABLE_EFFORTS, _COUPLED_EFFORTS = (0, 0.5, NEARLY_FULL), (0.4, 0, NEARLY_FULL)


@dataclass(frozen=True)
class Opened:
    """Rows that can be run, with a plan for each."""

    positions: np.ndarray
    problems: Problems
    probed: Plans
    steps: np.ndarray
    implicit: np.ndarray

    def take(self, chosen: np.ndarray) -> "Opened":
        parts = {name: part[chosen] for name, part in vars(self).items() if name != "problems"}
        return Opened(problems=self.problems.take(chosen), **parts)

    def candidates(self) -> Candidates:
        row = np.arange(len(self.positions))
        plans = remeshed(self.probed, self.steps, self.problems.jumps(row), least_pieces=0)
        return Candidates.fresh(row, plans, 0 * row, self.implicit)


class Opener:
    def __init__(self, hamiltonian: Hamiltonian, true_objective: TrueObjective, method: ForwardBackward) -> None:
        self._hamiltonian, self._true_objective, self._method = hamiltonian, true_objective, method

    def open(self, rows: Rows) -> tuple[list[Opened], np.ndarray]:
        """Also each row's status, which tells why it could not be run."""
        opened, status, left = [], np.zeros(rows.count, np.int8), np.arange(rows.count)
        for effort in self._efforts():
            some = rows.take(left)
            controls = np.repeat(self._level(some, effort)[:, None], len(_PROBE), axis=1)
            found, fate = self._attempt(some, left, Course(some.column(DURATION)[:, None] * _PROBE, controls), 0)
            status[left] = np.where((fate == Status.ok) | (status[left] == Status.ok), fate, status[left])
            if (fate == Status.ok).any():
                opened.append(found.take(np.flatnonzero(fate == Status.ok)) if fate.any() else found)
            if not len(left := left[fate != Status.ok]):
                break
        return opened, status

    def _efforts(self) -> tuple[float, ...]:
        return _SEPARABLE_EFFORTS if self._hamiltonian.separable else _COUPLED_EFFORTS

    def _level(self, rows: Rows, effort: float) -> np.ndarray:
        low, high, off = self._box(rows)
        return off + effort * (ends(low, high, off)[0] - off if effort == NEARLY_FULL else modest_way(low, high, off))

    def open_at(self, row: Rows, guess: Course) -> Opened | None:
        """For one row, unless it cannot be run under the guess. The mesh is as fine as the guess, within reason."""
        (low, high, _), horizon = self._box(row), guess.stops[0, -1]
        probe = horizon * _PROBE[np.abs(horizon * _PROBE[:, None] - guess.stops).min(axis=1) > NEAR * horizon]
        course = merged(Course(guess.stops, np.clip(guess.controls, low, high)), probe[None])[0]
        jumps = np.diff(course.stops) < NEAR * horizon
        found, status = self._attempt(row, np.zeros(1, int), course, min(_MOST_GUESSED_STEPS / jumps.size, 1))
        found.probed.nodes[:-1, ROLE][jumps[0]], found.probed.nodes[:-1, NEED][jumps[0]] = SWITCH, 0
        return found if status[0] == Status.ok else None

    def _box(self, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        names = self._hamiltonian.control_names
        low, high, off = (np.column_stack([rows.column((end, n)) for n in names]) for end in ("low", "high", "held"))
        return low, high, np.clip(off, low, high)

    def _attempt(
        self, rows: Rows, positions: np.ndarray, course: Course, least_pieces: float
    ) -> tuple[Opened, np.ndarray]:
        (low, high, off), pins = self._box(rows), self._true_objective.switch_times(rows)
        run = self._true_objective.rough(rows, course)
        objective, implicit = run.objective, run.implicit
        status = self._true_objective.diagnosis(rows, course.controls[:, 0], run)
        status[np.isnan(pins).any(axis=1)] = Status.stiff
        if implicit.any() and not self._method.scheme(True):
            status[implicit] = Status.stiff
        problems = Problems(
            rows=rows.given(run.scales),
            low=low,
            high=high,
            off=off,
            pins=pins,
            baseline=objective,
            negligible=_NEGLIGIBLE_SHARE * np.minimum(np.abs(objective), 1.0),
            effort=np.zeros(rows.count),
            kink_ranges=self._kink_ranges(rows, course, run),
        )
        pieces = np.maximum(
            FEWEST_STEPS * np.diff(course.stops) / course.stops[:, -1:], np.maximum(run.pieces, least_pieces)
        )
        probed = Plans.following(course, pieces, self._method.fields)
        return Opened(positions, problems, probed, _BEFORE_ROUNDING_UP * pieces.sum(axis=1), implicit), status

    def _kink_ranges(self, rows: Rows, course: Course, run: Rough) -> np.ndarray:
        """How far from each kink the rough run gets, with the controls at either bound."""
        kinks = Formulas(self._hamiltonian.kinks)
        ranges = np.zeros((len(kinks.roots), rows.count))
        for end in ("low", "high") if kinks.roots else ():
            along = dict(zip(self._hamiltonian.system.labels, run.states.swapaxes(0, 1), strict=False)) | {
                CLOCK: course.stops.T[1:]
            }
            along |= {name: rows.values[end, name] for name in self._hamiltonian.control_names}
            ranges = np.fmax(ranges, np.abs(kinks.matrix({**rows.values, **along}, run.pieces.T.shape)).max(axis=1))
        return ranges.T
