"""Optimal control by direct multiple shooting in CasADi: the independent reference, and the speed peer."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from episweep import Model
from scipy.integrate import solve_ivp

from scripts.checks.translation import Scope

os.environ["OMP_NUM_THREADS"] = "1"
import casadi


class Direct:
    """RK4 shooting on `mesh`, with controls linear on each interval. Built once, solved for many rows.

    The control at a node is carried as a state, and its change over the interval is the input. This keeps
    the stage-wise structure that fatrop needs. `scales` are the states' typical sizes.
    """

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        mesh: np.ndarray,
        solver: str = "ipopt",
        substeps: int = 1,
        tolerance: float = 1e-9,
        linear: bool = True,
        logs: Sequence[str] = (),
    ) -> None:
        self.model, self.names, self.mesh, self._linear = model, list(names), mesh, linear
        self._logs = np.isin(list(model.states), logs)
        n, m = len(model.states), len(model.controls)
        t, h, x, u, change = (casadi.SX.sym(name, size) for name, size in zip("thxuc", (1, 1, n, m, m), strict=True))
        row, scales = casadi.SX.sym("p", len(names)), casadi.SX.sym("s", n + 1)
        p = casadi.vertcat(row, scales)
        given = dict(zip(names, casadi.vertsplit(row), strict=True))
        states = [scales[i] * (casadi.exp(x[i]) if self._logs[i] else x[i]) for i in range(n)]
        moving = dict(zip([*model.states, *model.controls], [*states, *casadi.vertsplit(u)], strict=True))
        scope = Scope(model, casadi, {**given, **moving, "t": t})
        assert model.objective
        self._sign = -1 if model.objective.sense == "max" else 1
        rates = [rate / (states[i] if self._logs[i] else scales[i]) for i, rate in enumerate(scope.rates())]
        weight = self._sign / scales[n]
        self._flow = casadi.Function(
            "flow", [t, x, u, p], [casadi.vertcat(*rates, weight * scope(model.objective.running))]
        )
        self._end = casadi.Function("end", [t, x, p], [weight * scope(model.objective.terminal)])
        y = casadi.vertcat(x, 0)
        for k in range(substeps):
            slopes = [0 * y]
            for at in (0, 0.5, 0.5, 1):
                share = (k + at) / substeps
                stage = y + at * h / substeps * slopes[-1]
                slopes.append(self._flow(t + share * h, stage[:n], u + share * change, p))
            y = y + h / substeps / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
        step = casadi.Function("step", [t, h, x, u, change, p], [y])
        self._rollout = casadi.Function(
            "roll", [x, t, h, u, p], [step(t, h, x, u, 0 * u, p)[:n], step(t, h, x, u, 0 * u, p)[n]]
        ).mapaccum(len(mesh) - 1)
        self._solver = self._transcribe(step, p.numel(), solver, tolerance)

    def _transcribe(self, step: Any, size: int, solver: str, tolerance: float) -> Any:
        n, m, mesh = len(self.model.states), len(self.model.controls), self.mesh
        p, start = casadi.SX.sym("p", size), casadi.SX.sym("x0", n)
        nodes = [casadi.SX.sym("z", n + m * self._linear) for _ in mesh]
        variables, gaps, cost = [], [], self._end(mesh[-1], nodes[-1][:n], p)
        for k, node in enumerate(nodes[:-1]):
            move = casadi.SX.sym("v", m)
            u, change = (node[n:], move) if self._linear else (move, 0 * move)
            y = step(mesh[k], mesh[k + 1] - mesh[k], node[:n], u, change, p)
            variables += [node, move]
            gaps.append(nodes[k + 1] - (casadi.vertcat(y[:n], u + change) if self._linear else y[:n]))
            gaps += [node[:n] - start] if k == 0 else []
            cost += y[n]
        problem = {
            "x": casadi.vertcat(*variables, nodes[-1]),
            "p": casadi.vertcat(p, start),
            "f": cost,
            "g": casadi.vertcat(*gaps),
        }
        own = {"print_level": 0, "tol": tolerance, "max_iter": 1000}
        options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, solver: own}
        if solver == "fatrop":
            options |= {"structure_detection": "auto", "equality": [True] * problem["g"].numel()}
        else:
            own |= {"sb": "yes", "mu_strategy": "adaptive", "bound_relax_factor": 0.0}
        return casadi.nlpsol("direct", solver, problem, options)

    def solve(self, row: Mapping[str, float], start: float = 0.5) -> tuple[float, np.ndarray]:
        """The discrete objective (NaN on failure) and the controls, from constant ones at `start` of their range."""
        model, mesh, n = self.model, self.mesh, len(self.model.states)
        scope, values = Scope(model, np, row), [row[name] for name in self.names]
        low, high = np.array([[scope(end) for end in ends] for ends in model.controls.values()]).T
        guess, initial = low + start * (high - low), np.array(scope.initial(), float)
        first = np.where(self._logs, np.log(np.maximum(initial, 1e-300)), initial)
        path, costs = map(np.array, self._rollout(first, mesh[:-1], np.diff(mesh), guess, [*values, *np.ones(n + 1)]))
        path = np.nan_to_num(np.vstack([first, path.T]))
        scales = np.where(self._logs, 1, np.maximum(np.abs(path).max(axis=0), 1e-6))
        worth = abs(float(costs.sum())) or 1.0
        free, m = np.full(n, np.inf), len(guess)

        def layout(states: np.ndarray, controls: np.ndarray, changes: np.ndarray) -> np.ndarray:
            parts = [states, controls, changes] if self._linear else [states, controls]
            return np.hstack([np.broadcast_to(part, (len(mesh), part.shape[-1])) for part in parts]).ravel()[:-m]

        found = self._solver(
            x0=layout(path / scales, guess, np.zeros(m)),
            p=[*values, *scales, worth, *(first / scales)],
            lbx=layout(-free, low, np.full(m, -np.inf)),
            ubx=layout(free, high, np.full(m, np.inf)),
            lbg=0,
            ubg=0,
        )
        stages = np.append(found["x"].full(), np.zeros(m)).reshape(len(mesh), -1)
        objective = self._sign * worth * float(found["f"]) if self._solver.stats()["success"] else np.nan
        return objective, np.clip(stages[:, n : n + m], low, high)

    def true_objective(self, row: Mapping[str, float], controls: np.ndarray) -> float:
        """What these controls really cost, by DOP853 from node to node."""
        n = len(self.model.states)
        p = [*(row[name] for name in self.names), *np.ones(n + 1)]
        y = np.array([*Scope(self.model, np, row).initial(), 0.0], float)
        y[:n][self._logs] = np.log(y[:n][self._logs])
        for k, span in enumerate(zip(self.mesh[:-1], self.mesh[1:], strict=True)):
            slope = (controls[k + 1] - controls[k]) / (span[1] - span[0]) * self._linear

            def flow(t: float, y: np.ndarray, k: int = k, slope: np.ndarray = slope) -> np.ndarray:
                return self._flow(t, y[:n], controls[k] + (t - self.mesh[k]) * slope, p).full().ravel()

            y = solve_ivp(flow, span, y, "DOP853", rtol=1e-9, atol=1e-30, first_step=span[1] - span[0]).y[:, -1]
        return self._sign * (y[n] + float(self._end(self.mesh[-1], y[:n], p)))
