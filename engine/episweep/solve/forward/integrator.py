"""One run of a block of rows, each by the kernel that it turns out to need."""

import math
import threading
from typing import NamedTuple

import numpy as np

from episweep.kernels.compilation.cache import Request, kernel
from episweep.kernels.forward.jobs import FINE, IS_STIFF, IS_TINY, TINY, TOO_MANY_STEPS, Integration
from episweep.kernels.jobs import TALL, Table, table
from episweep.model.derived.system import initial_label
from episweep.model.files.definition import Definition
from episweep.solve.forward import methods
from episweep.solve.forward.equations import Equations, Wanted
from episweep.solve.forward.itinerary import Course
from episweep.solve.forward.methods import Method
from episweep.solve.forward.run import Run, Sizes, layout
from episweep.solve.rows import Rows, anywhere

# Errors are relative down to these sizes. A state that falls towards the first is handed to the wide kernel.
NEGLIGIBLE, NEGLIGIBLE_WHEN_WIDE = 1e-100, 1e-280
MOST_STEPS = 1_000_000
# Following chatter until it is below a tolerance of 1e-6 takes about half a million switches.
_MOST_STEPS_IN_CHATTER = 8_000_000
# A stiff row with fewer explicit steps than this to go finishes sooner as it is. In a large model an implicit
# step is dearer, roughly as the square of the states until sparsity tells.
_WORTH_IMPLICIT = 1_000
# An implicit step's slope is of lower order than its value, so the step that ends on a crest is made this short.
_IMPLICIT_CREST_LEAD = 1 / 32
# The kernels, in the order that a row is handed on.
EXPLICIT, IMPLICIT, WIDE = 0, 1, 2
_ON_GRID, _WITHOUT_SERIES = 3, 4
# A switch takes a handful of steps, so a row with fewer than this to each has done little else.
_STEPS_PER_CROSSING = 20


class Stepping(NamedTuple):
    tolerance: float  # for one step
    quiet_chatter: float = 0.0
    pieces: int = 1  # the fewest steps between two stops
    most_steps: int | None = None


class Integrator:
    def __init__(self, model: Definition, wanted: Wanted) -> None:
        self.equations = equations = Equations(model, wanted)
        self._model, self._initial_labels = model, list(map(initial_label, model.states))
        self._sizes = Sizes(
            states=len(equations.flows),
            observed=len(wanted.observed),
            watched=len(wanted.watched),
            lineages=len(equations.lineages),
            conditions=len(equations.conditions),
        )
        self._spare = max(len(equations.states), *self._sizes, 2 * len(model.controls), 2 * len(equations.controls), 2)
        self._most_steps = _MOST_STEPS_IN_CHATTER if equations.fine_gaps else MOST_STEPS
        # At the limit of its stability an explicit method ripples, which moves a crest far more than it does a value.
        dearness = min(max(len(equations.states) / TALL, 1), 10) ** 2
        self._worth_implicit = 0 if wanted.timed else _WORTH_IMPLICIT * dearness
        self._methods: dict[int, Method] = {}
        self._lock = threading.Lock()

    def first_kernels(self, rows: Rows) -> np.ndarray:
        kernels = np.zeros(rows.count, np.int8)
        for start in map(rows.values.__getitem__, self._initial_labels):
            if (tiny := (start > 0) & (start < TINY)) is not False and anywhere(tiny):
                kernels[np.broadcast_to(tiny, rows.count)] = WIDE
        return kernels

    def adaptive(
        self,
        rows: Rows,
        course: Course,
        keep_all: bool,
        stepping: Stepping,
        kernels: np.ndarray,
        order: np.ndarray | None = None,
    ) -> Run:
        """A row that its kernel gives up starts again in a later one, which `kernels` is updated to."""
        run = self._empty(rows, course, keep_all)
        order, fate = np.arange(rows.count) if order is None else order, run.fate
        first = order[kernels[order] == EXPLICIT] if anywhere(kernels) else order
        if len(first):
            self._fill(run, EXPLICIT, rows, course, stepping, first, hand_on=True)
        if first is order and not anywhere(fate):
            return run
        kernels[first[(fate[first] == IS_STIFF) | (fate[first] == TOO_MANY_STEPS) & ~self.chattered(run)[first]]] = (
            IMPLICIT
        )
        kernels[first[fate[first] == IS_TINY]] = WIDE
        if len(stiff := order[kernels[order] == IMPLICIT]):
            self._fill(run, IMPLICIT, rows, course, stepping, stiff, hand_on=True)
            kernels[stiff[fate[stiff] == IS_TINY]] = WIDE
        if len(tiny := order[kernels[order] == WIDE]):
            self._fill(run, WIDE, rows, course, stepping, tiny, hand_on=False)
        return run

    def plain(
        self, rows: Rows, course: Course, stepping: Stepping, implicit: np.ndarray | None = None
    ) -> tuple[Run, np.ndarray]:
        """Never in logarithms, so that the step counts say what fixed steps would need.

        Also gives the rows that were run implicitly: those asked for, or else the stiff ones. Other stiff rows fail.
        """
        run = self._empty(rows, course, True)
        if len(first := np.arange(rows.count) if implicit is None else np.flatnonzero(~implicit)):
            self._fill(run, EXPLICIT, rows, course, stepping, first, hand_on=True, tiny=0.0)
        implicit = run.fate == IS_STIFF if implicit is None else implicit
        if implicit.any():
            self._fill(run, IMPLICIT, rows, course, stepping, np.flatnonzero(implicit), hand_on=False)
        return run, implicit

    def fixed(self, rows: Rows, course: Course, keep_all: bool, steps: int) -> Run:
        run, stepping = self._empty(rows, course, keep_all), Stepping(tolerance=0, pieces=0, most_steps=steps)
        self._fill(run, _ON_GRID, rows, course, stepping, np.arange(rows.count), hand_on=False)
        return run

    @staticmethod
    def chattered(run: Run) -> np.ndarray:
        """The rows whose steps went mostly on switches."""
        return run.crossings * _STEPS_PER_CROSSING > run.step_counts[-1]

    def method(self, which: int) -> Method:
        """In a trough the logarithms change slowly while E and I still exchange quickly, so WIDE is implicit too."""
        with self._lock:
            if which not in self._methods:
                equations = Equations(self._model, self.equations.wanted) if which else self.equations
                self._methods[which] = (
                    methods.on_grid(equations)
                    if which == _ON_GRID
                    else methods.adaptive(
                        equations, which in (IMPLICIT, WIDE), wide=which == WIDE, by_series=which == EXPLICIT
                    )
                )
            return self._methods[which]

    def usual_kernel(self, on_grid: bool = False) -> Request:
        return self.method(_ON_GRID if on_grid else EXPLICIT).request

    def _empty(self, rows: Rows, course: Course, keep_all: bool) -> Run:
        return Run(layout(self._sizes, course.stops.shape[1] - 1 if keep_all else 1), rows.count)

    def _fill(
        self,
        run: Run,
        which: int,
        rows: Rows,
        course: Course,
        stepping: Stepping,
        order: np.ndarray,
        hand_on: bool,
        tiny: float = TINY,
    ) -> None:
        (stop_count, control_count), method = course.controls.shape[1:], self.method(which)
        batch = rows.batch(method.programs, method.work + self._spare, order)
        job = Integration(
            model=batch.constants,
            batch=batch,
            stops=table(course.stops),
            stop_count=stop_count,
            controls=table(course.controls.reshape(rows.count, stop_count * control_count)),
            tolerance=stepping.tolerance,
            quiet_chatter=stepping.quiet_chatter,
            crest_lead=_IMPLICIT_CREST_LEAD if method.name == "rosenbrock" else 0.0,
            negligible=NEGLIGIBLE_WHEN_WIDE if which == WIDE else NEGLIGIBLE,
            pieces=stepping.pieces,
            steps=(stepping.most_steps or self._most_steps) + stepping.pieces * stop_count,
            stiff_steps=self._worth_implicit if hand_on and which != IMPLICIT else math.inf,
            tiny=tiny if hand_on else 0.0,
            first_kept=stop_count - run.layout.kept,
            work=batch.spare[self._spare :],
            results=Table(run.results, row_stride=1, item_stride=rows.count),
            places=run.layout.places,
        )
        kernel(*method.request)(job)
        if method.checked and len(failed := order[(run.fate[order] != FINE) & (run.fate[order] != IS_STIFF)]):
            self._fill(run, _WITHOUT_SERIES, rows, course, stepping, failed, hand_on, tiny)
