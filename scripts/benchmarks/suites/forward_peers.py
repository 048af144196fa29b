"""The final states of a problem's rows, by episweep and by each peer in each of its forms.

A form is given a tolerance and makes a solver, which is given how many of the rows to solve.
"""

import os
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import episweep as es
import numpy as np
from episweep.model.files.syntax import Term

from scripts.benchmarks.suites.forward_problems import Problem
from scripts.checks.translation import Scope

Solver = Callable[[int], np.ndarray]
Form = Callable[[float], Solver]
# No row that a peer can solve in good time takes more steps.
_MOST_STEPS = 20_000
# Beyond this many states heyoka takes minutes to compile, unless it is compact.
_UNROLLED_STATES = 60


def episweep(problem: Problem, tolerance: float | None) -> Solver:
    outputs = {f"final_{i}": f"final({state})" for i, state in enumerate(problem.model.states)}

    def solve(rows: int) -> np.ndarray:
        return es.evaluate(problem.model, problem.design[:rows], outputs, tolerance=tolerance, threads=1)[list(outputs)]

    return solve


def _starts(problem: Problem) -> np.ndarray:
    """States, rows."""
    scope = Scope(problem.model, np, {name: column.to_numpy() for name, column in problem.design.items()})
    return np.array([np.broadcast_to(start, len(problem.design)) for start in scope.initial()], float)


def _parameters(problem: Problem) -> list[str]:
    return [name for name in problem.design if name not in problem.model.states]


def _horizon(problem: Problem) -> float:
    return Scope(problem.model, np, {})(problem.model.horizon)


class _OneSwitch(Scope):
    """The model's switch takes the side that `below` says: 1 where its `gap` is negative, and 0 elsewhere."""

    below: Any
    gap: Any = None

    def _value(self, term: Term) -> Any:
        if term.kind not in ("ifelse", "min"):
            return super()._value(term)
        a, b = map(self._value, (term.parts[0] if term.kind == "ifelse" else term).parts)
        first, second = map(self._value, term.parts[1:]) if term.kind == "ifelse" else (a, b)
        self.gap = a - b
        return second + self.below * (first - second)


def heyoka(problem: Problem, lanes: int, tolerance: float) -> Solver:
    """It stops at a switch in time, and finds one in the states as an event."""
    import heyoka as hy

    model, names, starts, horizon = problem.model, _parameters(problem), _starts(problem), _horizon(problem)
    states = [hy.expression(f"x{i}") for i in range(len(starts))]
    known = dict(zip(model.states, states, strict=True)) | {name: hy.par[i] for i, name in enumerate(names)}
    scope = _OneSwitch(model, hy, known | {"t": hy.time})
    scope.below = hy.par[len(names)]
    system, values = list(zip(states, scope.rates(), strict=True)), problem.design[names].to_numpy().T
    if scope.gap is not None:
        given = dict(zip([*model.states, *names], [*starts, *values], strict=True))
        at_first = _OneSwitch(model, np, given | {"t": 0.0})
        at_first.below = 1.0
        at_first.rates()
        values = np.vstack([values, np.broadcast_to(at_first.gap < 0, len(problem.design))])

    def cross(stepper: Any, direction: int, lane: int) -> bool:
        stepper.pars[-1, lane] = direction < 0
        return True

    events = [] if scope.gap is None or problem.switch_time else [hy.t_event_batch(scope.gap, callback=cross)]
    options = {"tol": tolerance, "fast_math": True, "compact_mode": len(states) > _UNROLLED_STATES, "t_events": events}
    stepper = hy.taylor_adaptive_batch(system, starts[:, :lanes], pars=values[:, :lanes], **options)
    starts, values = (np.ascontiguousarray(a.reshape(len(a), -1, lanes).swapaxes(0, 1)) for a in (starts, values))

    def solve(rows: int) -> np.ndarray:
        ends, state, parameters = np.empty((rows // lanes, len(states), lanes)), stepper.state, stepper.pars
        for index in range(len(ends)):
            state[:], parameters[:] = starts[index], values[index]
            stepper.set_time(0.0)
            if events:
                stepper.reset_cooldowns()
            if problem.switch_time:
                stepper.propagate_until(float(problem.switch_time), max_steps=_MOST_STEPS)
                parameters[-1] = 0
            stepper.propagate_until(horizon, max_steps=_MOST_STEPS)
            ends[index] = state
        return ends.swapaxes(1, 2).reshape(rows, -1)

    return solve


def diffrax(problem: Problem, method: str, batch: int) -> Form:
    """Batches that fit the cache are faster than one of all rows. One compile serves every tolerance."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import diffrax as dx
    import jax

    jax.config.update("jax_enable_x64", True)
    model, names, xp = problem.model, _parameters(problem), jax.numpy
    starts, values = _starts(problem).T, problem.design[names].to_numpy()

    def rates(t: jax.Array, x: jax.Array, row: jax.Array) -> jax.Array:
        if problem.array_rates:
            return problem.array_rates(xp, x, *row)
        return xp.stack(Scope(model, xp, dict(zip([*model.states, *names, "t"], [*x, *row, t], strict=True))).rates())

    def one(start: jax.Array, row: jax.Array, tolerance: jax.Array) -> jax.Array:
        jumps = xp.array([float(problem.switch_time)]) if problem.switch_time else None
        control = dx.PIDController(rtol=tolerance, atol=tolerance * problem.floor, jump_ts=jumps)
        options = {
            "stepsize_controller": control,
            "throw": False,
            "adjoint": dx.ForwardMode(),
            "max_steps": _MOST_STEPS,
        }
        term, solver = dx.ODETerm(rates), getattr(dx, method)()
        return dx.diffeqsolve(term, solver, 0, _horizon(problem), None, start, row, **options).ys[0]

    many = jax.jit(jax.vmap(one, (0, 0, None)))
    return lambda tolerance: (
        lambda rows: np.concatenate(
            [many(starts[i : i + batch], values[i : i + batch], tolerance) for i in range(0, rows, batch)]
        )
    )


def cvode(problem: Problem, stiff: bool, linear_solver: str) -> Form:
    """With a right-hand side compiled by libroadrunner."""
    import roadrunner
    import sympy

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    model, names, count, horizon = problem.model, _parameters(problem), len(problem.model.states), _horizon(problem)
    symbols = dict(zip([*model.states, *names], sympy.numbered_symbols("v"), strict=False))
    library = SimpleNamespace(
        **{name: sympy.Function(name) for name in ("exp", "sin", "cos")},
        fmin=sympy.Function("min"),
        where=lambda test, then, otherwise: sympy.Function("piecewise")(then, test, otherwise),
    )
    runner = roadrunner.RoadRunner(3, 2)
    for symbol in symbols.values():
        runner.addParameter(symbol.name, 1.0, False)
    rates = Scope(model, library, symbols | {"t": sympy.Symbol("time")}).rates()
    for state, rate in zip(model.states, rates, strict=True):
        runner.addRateRule(symbols[state].name, str(rate).replace("**", "^"), False)
    runner.regenerateModel()
    integrator, compiled = runner.integrator, runner.model
    integrator.stiff, integrator.maximum_num_steps, integrator.linear_solver = stiff, _MOST_STEPS, linear_solver
    places = np.array([compiled.getGlobalParameterIds().index(symbol.name) for symbol in symbols.values()], np.int32)
    starts = np.ascontiguousarray(np.hstack([_starts(problem).T, problem.design[names].to_numpy()]))

    def solve_row(start: np.ndarray) -> np.ndarray:
        compiled.setGlobalParameterValues(places, start)
        try:
            runner.oneStep(0, horizon)
        except RuntimeError:  # as at some loose tolerances
            return np.full(count, np.nan)
        return compiled.getGlobalParameterValues(places[:count])

    def solve(tolerance: float, rows: int) -> np.ndarray:
        integrator.relative_tolerance, integrator.absolute_tolerance = tolerance, tolerance * problem.floor
        return np.array([solve_row(start) for start in starts[:rows]])

    return lambda tolerance: partial(solve, tolerance)
