"""A sweep in CasADi as an expert would run it: multiple shooting, compiled to C, and warm-started from row to row.

The solver's sparse matrices are put together from one interval's step and its exact derivatives, which keeps the C
short. The solver is called through a buffer, so that next to no time is spent in Python.
"""

import hashlib
import os
import subprocess
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scripts.benchmarks.suites.control_problems import Problem
from scripts.checks.translation import Scope

os.environ["OMP_NUM_THREADS"] = "1"
import casadi as ca

# On such straight-line code -O2 gains nothing but fused multiply-adds, and takes minutes.
_COMPILER = ("cc", "-O1", "-fexpensive-optimizations", "-fno-math-errno", "-march=native", "-shared", "-fPIC")
_LIBRARIES = Path(tempfile.gettempdir(), f"episweep-peers-{os.getuid()}")
_WARM_BARRIER = 100  # in tolerances


def compiled(functions: Collection[ca.Function]) -> dict[str, ca.Function]:
    generator = ca.CodeGenerator("stage")
    for function in functions:
        generator.add(function)
    source = generator.dump()
    _LIBRARIES.mkdir(0o700, exist_ok=True)
    library = _LIBRARIES / f"{hashlib.sha256(source.encode()).hexdigest()}.so"
    if not library.exists():
        subprocess.run([*_COMPILER, "-x", "c", "-", "-o", library], input=source.encode(), check=True)
    return {function.name(): ca.external(function.name(), str(library)) for function in functions}


class Stage:
    """An interval of RK4 steps. A linear control is carried as a state, and its change is the input.

    Its variables are those states and inputs. Its constants are the row, the states' sizes and the objective's.
    """

    def __init__(self, problem: Problem, linear: bool, substeps: int) -> None:
        self.problem, self.linear, self.substeps, model = problem, linear, substeps, problem.model
        self.n, self.m = n, m = len(model.states), len(model.controls)
        self.carried, self.logs = n + m * linear, np.isin(list(model.states), problem.logs)
        self.sign = -1 if model.objective.sense == "max" else 1
        w, span, row, sizes = (
            ca.SX.sym(name, size)
            for name, size in zip("wsrz", (self.carried + m, 2, problem.design.shape[1], n + 1), strict=True)
        )
        given = dict(zip(problem.design, ca.vertsplit(row), strict=True))
        horizon = given.get("horizon", Scope(model, np, {})(model.horizon))

        def at(share: Any, x: Any, u: Any) -> tuple[Scope, list[Any]]:
            states = [sizes[i] * (ca.exp(x[i]) if self.logs[i] else x[i]) for i in range(n)]
            moving = dict(zip([*model.states, *model.controls], [*states, *ca.vertsplit(u)], strict=True))
            return Scope(model, ca, {**given, **moving, "t": share * horizon}), states

        def flow(share: Any, x: Any, u: Any) -> Any:
            scope, states = at(share, x, u)
            rates = [rate / (states[i] if self.logs[i] else sizes[i]) for i, rate in enumerate(scope.rates())]
            return ca.vertcat(*rates, self.sign / sizes[n] * scope(model.objective.running))

        y, u, change, h = ca.vertcat(w[:n], 0), w[n : n + m], w[-m:] * linear, span[1] * horizon / substeps
        for k in range(substeps):
            slopes = [0 * y]
            for node in (0, 0.5, 0.5, 1):
                share = (k + node) / substeps
                slopes.append(flow(span[0] + share * span[1], y + node * h * slopes[-1], u + share * change))
            y = y + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
        following, cost, p = ca.vertcat(y[:n], u + change)[: self.carried], y[n], ca.vertcat(row, sizes)
        weight, prices = ca.SX.sym("f"), ca.SX.sym("g", self.carried)
        hessian, gradient = ca.hessian(weight * cost - ca.dot(prices, following), w)
        last = ca.SX.sym("z", self.carried)
        end = ca.SX(self.sign / sizes[n] * at(1, last, ca.SX.zeros(m))[0](model.objective.terminal))
        self.end = ca.Function("end", [last, p], [end, *ca.hessian(end, last)])
        results = {
            "step": [following, cost],
            "slope": [cost, ca.densify(ca.gradient(cost, w))],
            "jacobian": [following, ca.jacobian(following, w)],
        }
        self.sources = {name: ca.Function(name, [w, span, p], parts, {"cse": True}) for name, parts in results.items()}
        second = [w, span, p, weight, prices], [ca.densify(gradient), hessian]
        self.sources["hessian"] = ca.Function("hessian", *second, {"cse": True})
        self.functions = compiled(self.sources.values())


class Form(NamedTuple):
    stage: Stage
    intervals: int
    grading: float  # the mesh is even in the time to the power 1 over this
    solver: str = "ipopt"
    tolerance: float = 1e-7
    warm: bool = True
    whole: bool = False  # the loops over the intervals are compiled too, which takes a compile for each mesh

    @property
    def spans(self) -> np.ndarray:
        """Each interval's start and length, as shares of the horizon."""
        mesh = np.linspace(0, 1, self.intervals + 1) ** self.grading
        return np.array([mesh[:-1], np.diff(mesh)])

    def __str__(self) -> str:
        steps = f" of {self.stage.substeps} steps" * (self.stage.substeps > 1)
        shape = "linear" if self.stage.linear else "constant"
        return f"{self.solver}, {'warm' if self.warm else 'cold'}, {self.intervals} {shape} pieces{steps}"


def _block_diagonal(blocks: Any, count: int) -> Any:
    """Of blocks that stand side by side."""
    block = blocks[:, : blocks.shape[1] // count].sparsity()
    return ca.sparsity_cast(blocks, ca.diagcat(*[block] * count))


def _solver(form: Form) -> ca.Function:
    stage, count, _, name, tolerance, warm, whole = form
    carried, size = stage.carried, stage.carried + stage.m
    x, p = ca.MX.sym("x", count * size + carried), ca.MX.sym("p", stage.end.size1_in(1))
    weight, prices = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", count * carried)
    arguments = ca.reshape(x[: count * size], size, count), form.spans, p
    each = {key: function.map(count) for key, function in (stage.sources if whole else stage.functions).items()}
    picked = (size * np.arange(1, count + 1)[:, None] + np.arange(carried)).ravel().tolist()
    picking = ca.DM(ca.Sparsity.triplet(len(picked), x.numel(), list(range(len(picked))), picked), 1)
    end, end_hessian, end_gradient = stage.end(x[count * size :], p)

    following, costs = each["step"](*arguments)
    problem = {"x": x, "p": p, "f": ca.sum2(costs) + end, "g": x[picked] - ca.vec(following)}
    costs, slopes = each["slope"](*arguments)
    gradient = {"f": ca.sum2(costs) + end, "grad_f_x": ca.densify(ca.vertcat(ca.vec(slopes), end_gradient))}
    following, blocks = each["jacobian"](*arguments)
    blocks = ca.horzcat(_block_diagonal(blocks, count), ca.MX(count * carried, carried))
    jacobian = {"g": x[picked] - ca.vec(following), "jac_g_x": picking - blocks}
    slopes, blocks = each["hessian"](*arguments, weight, ca.reshape(prices, carried, count))
    hessian = ca.diagcat(_block_diagonal(blocks, count), weight * end_hessian)
    slopes = ca.densify(ca.vertcat(ca.vec(slopes), weight * end_gradient) + picking.T @ prices)
    summary = {"f": problem["f"], "g": problem["g"], "grad_gamma_x": slopes, "grad_gamma_p": ca.MX(p.numel(), 1)}

    own: dict[str, Any] = {"print_level": 0, "tol": tolerance, "max_iter": 500}
    if warm:
        own |= {"mu_init": _WARM_BARRIER * tolerance, "bound_push": 1e-4, "bound_frac": 1e-4}
    options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, name: own}
    if name == "fatrop":
        second = {"grad_gamma_x": slopes, "hess_gamma_x_x": hessian}
        del gradient["f"]
        options |= {"structure_detection": "auto", "equality": [True] * prices.numel()}
    else:
        second = {"triu_hess_gamma_x_x": ca.triu(hessian)}
        own |= {"sb": "yes"}
        own |= {"warm_start_init_point": "yes", "warm_start_bound_push": 1e-6} if warm else {"mu_strategy": "adaptive"}
        own |= {"warm_start_mult_bound_push": 1e-6}
    inputs = {"x": x, "p": p}
    oracles = {
        key: ca.Function(key, given | results, list(given), list(results))
        for key, given, results in (
            ("nlp_f", inputs, {"f": problem["f"]}),
            ("nlp_g", inputs, {"g": problem["g"]}),
            ("nlp_grad_f", inputs, gradient),
            ("nlp_jac_g", inputs, jacobian),
            ("nlp_grad", inputs | {"lam_f": weight, "lam_g": prices}, summary),
            ("nlp_hess_l", inputs | {"lam_f": weight, "lam_g": prices}, second),
        )
    }
    return ca.nlpsol("sweep", name, problem, options | {"cache": compiled(oracles.values()) if whole else oracles})


class Sweep:
    """Solves rows one after another. When warm, each starts from the optimum of the last, unless that fails."""

    def __init__(self, form: Form) -> None:
        self._stage = stage = form.stage
        model = stage.problem.model
        scope, (n, m) = Scope(model, np, {}), (stage.n, stage.m)
        low, high = np.array([[scope(end) for end in ends] for ends in model.controls.values()], float).T
        guess, initial = low + stage.problem.start * (high - low), np.array(scope.initial(), float)
        first = np.where(stage.logs, np.log(np.maximum(initial, 1e-300)), initial)
        inputs = np.zeros(m) if stage.linear else guess
        z, span, p = ca.MX.sym("z", stage.carried), ca.MX.sym("s", 2), ca.MX.sym("p", stage.end.size1_in(1))
        roll = ca.Function("roll", [z, span, p], stage.functions["step"](ca.vertcat(z, inputs), span, p))
        roll, spans = roll.mapaccum(form.intervals), form.spans

        middle = [*stage.problem.design.median(), *np.ones(n + 1)]
        path, costs = map(np.array, roll(np.r_[first, guess][: stage.carried], spans, middle))
        sizes = np.where(stage.logs, 1, np.maximum(np.abs(np.nan_to_num(np.c_[first, path[:n]])).max(axis=1), 1e-6))
        self._worth = np.nan_to_num(abs(costs.sum() + float(stage.end(path[:, -1], middle)[0]))) or 1.0
        start = np.r_[first / sizes, guess][: stage.carried]
        path = ca.horzcat(start, roll(start, spans, p)[0])
        rollout = ca.vec(ca.vertcat(path, ca.repmat(inputs, 1, form.intervals + 1)))[:-m]

        free, size = np.full(n, np.inf), rollout.numel()
        lower, upper = (
            np.resize(np.r_[side * free, bound, np.full(m * stage.linear, side * np.inf)], size)
            for side, bound in ((-1, low), (1, high))
        )
        lower[:n] = upper[:n] = first / sizes
        gaps = np.zeros(form.intervals * stage.carried)
        self._p = np.r_[middle[: -n - 1], sizes, self._worth]
        self._x, self._f, self._prices = np.zeros(size), np.zeros(1), (np.zeros(size), gaps.copy())
        self._given = self._x.copy(), self._p, lower, upper, gaps, gaps, *(part.copy() for part in self._prices)
        results = {0: self._x, 1: self._f, 3: self._prices[0], 4: self._prices[1]}
        self._roll = _buffered(ca.Function("rollout", [p], [rollout]), [self._p], {0: self._given[0]})
        self._cold = _buffered(_solver(form._replace(warm=False)), self._given, results)
        self._warm = _buffered(_solver(form), self._given, results) if form.warm else None
        self._has_optimum = False

    def __call__(self, row: np.ndarray) -> float:
        """The objective on the mesh, or NaN."""
        self._p[: len(row)] = row
        if self._warm and self._has_optimum:
            self._given[0][:], self._given[-2][:], self._given[-1][:] = self._x, *self._prices
            self._has_optimum = _succeeds(*self._warm)
        if not (self._warm and self._has_optimum):
            self._roll[1]()
            self._has_optimum = _succeeds(*self._cold)
        return self._stage.sign * self._worth * self._f[0] if self._has_optimum else np.nan


def _buffered(function: ca.Function, arguments: Any, results: dict[int, np.ndarray]) -> tuple[Any, Any]:
    buffer, call = function.buffer()
    for position, array in enumerate(arguments):
        buffer.set_arg(position, memoryview(array))
    for position, array in results.items():
        buffer.set_res(position, memoryview(array))
    return buffer, call


def _succeeds(buffer: Any, call: Any) -> bool:
    call()
    return bool(buffer.stats()["success"])
