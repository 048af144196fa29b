"""Why a single forward run failed: which state or equation, when, and what would help."""

import math
from collections.abc import Callable

import numpy as np

from episweep import limits
from episweep.errors import quoted
from episweep.model.algebra.graph import STATE, Formulas, Node, ancestry, can_fail, leaves, magnitudes
from episweep.model.derived.outputs import Outputs
from episweep.model.derived.system import CLOCK, DURATION, START
from episweep.solve.forward.equations import Equations
from episweep.solve.forward.integrator import Integrator
from episweep.solve.forward.itinerary import Itinerary
from episweep.solve.forward.readings import Reading
from episweep.solve.forward.run import Run
from episweep.solve.rows import Rows
from episweep.solve.status import MEANINGS, Status

DIAGNOSED = (Status.blow_up, Status.undefined, Status.stiff, Status.inaccurate, Status.endless_events)
# The run stops just short of what has no value, so that is sought along the tangent, at these shares of the horizon.
_AHEAD = np.r_[0, 10.0 ** np.arange(-18, -5)]
_FAULTS = {
    "sqrt": "takes the root of a negative number. Keep what is under it from passing 0, as with max(..., 0)",
    "power": "raises a negative number to a fractional power, or 0 to a negative one. "
    "Keep the base from passing 0, as with max(..., 0)",
    "log": "takes the logarithm of a number that is not positive. Keep that from reaching 0",
    "divide": "divides by 0. Say what it should be then, with ifelse",
    "lambertw": "gives lambertw a number below -1/e. Keep it above that",
}
_FAULTS |= {"log1p": _FAULTS["log"], "log10": _FAULTS["log"], "quotient": _FAULTS["divide"]}
# Beyond this relative error no tolerance is worth advising.
_USELESS = 0.01


class Diagnosis:
    """`run` is the last one made of the one row."""

    def __init__(self, outputs: Outputs, equations: Equations, rows: Rows, itinerary: Itinerary, run: Run) -> None:
        self._outputs, self._equations, self._itinerary, self._run = outputs, equations, itinerary, run
        model, self._system = outputs.system.model, outputs.system
        self._names, clock, self._states = self._system.state_names, run.end_time[0], run.states[-1, :, 0]
        self._point = {**rows.values, CLOCK: clock, **dict(zip(self._system.labels, self._states, strict=False))}
        self._start = rows.column(START)[0]
        self._time = self._start + clock
        for name, course in zip(model.controls, itinerary.course.controls[0].T, strict=False):
            self._point[name] = np.interp(clock, itinerary.course.stops[0], course)
        self._rates = Formulas(equations.flows).matrix(self._point, 1)[:, 0]

    def of(
        self,
        reading: Reading,
        errors: tuple[np.ndarray, np.ndarray] | None,
        tolerance: float,
        step_tolerance: float,
        works: Callable[[float], bool],
    ) -> str:
        """`works` says whether the row is ok at another tolerance."""
        if reading.status[0] == Status.inaccurate and self._run.undetermined(step_tolerance)[0]:
            sliders = self._switch_on([guard.gap for guard in self._equations.sliding.slides])
            return (
                f"the state slides along {sliders} to a point where both sides are tangent to it, and from there "
                "the equations allow many courses. Smooth the switch with tanh"
            )
        if reading.status[0] == Status.inaccurate and errors:
            return self._inaccuracy(errors[0][:, 0], errors[1][..., 0], tolerance, works)
        if reading.status[0] == Status.stiff:
            return self._step_limit()
        if reading.status[0] == Status.endless_events:
            remedy = MEANINGS[Status.endless_events].partition(". ")[2]
            return (
                f"at t = {self._time:.6g} {self._last_event()} happens again and again with no time between. {remedy}"
            )
        if self._system.events and not np.isfinite(self._states).all():
            name = quoted(self._names[int(np.isfinite(self._states).argmin())])
            return (
                f"at t = {self._time:.6g} {self._last_event()} leaves {name} without a value. Check its "
                "divisors and roots"
            )
        if reading.status[0] == Status.blow_up:
            name = quoted(self._names[int(np.abs(self._states[: len(self._names)]).argmax())])
            return f"{name} grew without bound near t = {self._time:.6g}. Check the signs in its equation"
        if self._run.status[0] == Status.ok:
            name = quoted(list(self._outputs.formulas)[int(np.isfinite(reading.values[:, 0]).argmin())])
            return (
                f"the run was completed, but the output {name} has no value. Check its divisors, roots and logarithms"
            )
        return self._undefined()

    def _last_event(self) -> str:
        return f"the event {quoted(self._system.events[int(self._run.last_times[:, 0].argmax())].name)}"

    def _fastest(self) -> str:
        with np.errstate(all="ignore"):
            return quoted(
                self._names[int(np.nan_to_num(np.abs(self._rates / self._states))[: len(self._names)].argmax())]
            )

    def _subject(self, position: int) -> str:
        if position < len(self._names):
            return f"the equation of {quoted(self._names[position])}"
        label = ("integral", position - len(self._names))
        users = (
            name for name, node in self._outputs.formulas.items() if label in {leaf.label for leaf in leaves([node])}
        )
        return f"the integral in the output {quoted(next(users))}"

    def _undefined(self) -> str:
        ahead = _AHEAD * self._point[DURATION]
        moved = zip(self._system.labels, self._states, np.nan_to_num(self._rates, posinf=0, neginf=0), strict=False)
        point = self._point | {name: x + ahead * rate for name, x, rate in moved} | {CLOCK: self._point[CLOCK] + ahead}
        flows, order = self._equations.flows, ancestry(self._equations.flows)
        sound = dict(zip(order, np.isfinite(Formulas(order).matrix(point, len(ahead))), strict=True))
        for column in range(len(ahead)):
            for position, flow in enumerate(flows):
                if not sound[flow][column]:
                    fault = _FAULTS.get(
                        _origin(flow, {n: s[column] for n, s in sound.items()}).op, "overflows. Check its scale"
                    )
                    return f"at t = {self._time:.6g} {self._subject(position)} {fault}"
        with np.errstate(all="ignore"):
            position = int(np.nan_to_num(np.abs(self._rates / self._states)).argmax())
        if not can_fail([flows[position]]):
            return (
                f"at t = {self._time:.6g} {self._subject(position)} cannot be followed so closely. Loosen the tolerance"
            )
        return f"at t = {self._time:.6g} {self._subject(position)} becomes infinite. Keep its divisors from reaching 0"

    def _step_limit(self) -> str:
        if np.isnan(self._itinerary.course.stops[0, -1]):
            return (
                f"its rates switch at more than {limits.SWITCHES:,} set times. Shorten the horizon, or use their mean"
            )
        if Integrator.chattered(self._run)[0]:
            return (
                f"by t = {self._time:.6g} {self._nearest_switch()} had flipped {self._run.crossings[0]:,.0f} "
                "times, and the step limit was reached. Smooth it with tanh, or loosen the tolerance"
            )
        return (
            f"the step limit was reached at t = {self._time:.6g} of "
            f"{self._start + np.squeeze(self._point[DURATION]):.6g}, "
            f"with {self._fastest()} changing fastest. Shorten the horizon, or loosen the tolerance"
        )

    def _nearest_switch(self) -> str:
        guards = self._equations.guards.all
        point = (
            self._point | {guard.weight.label: 0.0 for guard in guards} | {guard.sliding.label: 0.0 for guard in guards}
        )
        gaps = [guard.gap for guard in guards]
        distances, sizes = (Formulas(nodes).matrix(point, 1)[:, 0] for nodes in (gaps, magnitudes(gaps, {})))
        nearest = gaps[int(np.nan_to_num(np.abs(distances) / (sizes + 1e-300), nan=1).argmin())]
        return self._switch_on([nearest])

    def _switch_on(self, gaps: list[Node]) -> str:
        names = [node.label for node in ancestry(gaps) if node.varies & STATE and node.label in self._names]
        return f"the switch on {', '.join(map(quoted, names[:5])) or 'a control'}"

    def _inaccuracy(
        self, of_outputs: np.ndarray, of_paths: np.ndarray, tolerance: float, works: Callable[[float], bool]
    ) -> str:
        of_outputs, of_paths = np.nan_to_num(of_outputs, nan=1), np.nan_to_num(of_paths, nan=1)
        worst = max(of_outputs.max(), of_paths.max(initial=0))
        if of_paths.size and of_paths.max() == worst:
            times = self._start + self._itinerary.course.stops[0, self._itinerary.times[0]]
            off = np.flatnonzero(of_paths.max(axis=1) >= min(tolerance, worst))
            first = off[times[off].argmin()]
            subject = f"from t = {times[first]:.6g}, {quoted(self._names[int(of_paths[first].argmax())])}"
        else:
            subject = f"the output {quoted(list(self._outputs.formulas)[int(of_outputs.argmax())])}"
        advised = 10.0 ** math.ceil(math.log10(min(max(worst, 10 * tolerance), 1)))
        for looser in (advised, 10 * advised):
            if looser <= _USELESS and works(looser):
                return f"{subject} is in doubt even at the finest steps. Loosen the tolerance to {looser:g}"
        return f"{subject} changes with rounding errors alone, as in chaos. Shorten the horizon"


def _origin(node: Node, sound: dict[Node, bool]) -> Node:
    """The operation under `node` that first lost its value."""
    while culprits := [arg for arg in node.args if not sound[arg]]:
        node = culprits[0]
    return node
