"""Each kind of constraint against CasADi, and one plan for many scenarios against as many rows."""

from functools import partial

import episweep as es
import numpy as np

from scripts.benchmarks.control import ERROR, PEER_ROWS
from scripts.benchmarks.timing import best_times, duration, one_core, table, timed_rows, times
from scripts.checks.policies.families import RANGES, policy_model, policy_rows
from scripts.checks.policies.shooting import Shooting
from scripts.checks.translation import Scope
from scripts.checks.workloads import OBJECTIVE

ROWS, SCENARIOS = 2_000, 256
_STEPS = (25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800, 1120, 1600)


def _objective(direct: Shooting, row: dict[str, float]) -> float:
    return direct.solve([row]).objective


def peer(name: str, solver: str, rows: list[dict[str, float]], truth: np.ndarray) -> tuple[float, str, str] | None:
    """On the coarsest mesh on which nine in ten of the rows that it solves are within the error."""
    model = policy_model(name)
    scope = Scope(model, np, {})
    periods = [round(scope(model.horizon) / scope(schedule["every"])) for schedule in model.schedules.values()]
    for steps in _STEPS:
        intervals = periods[0] if periods else steps
        direct = Shooting(model, list(rows[0]), intervals, -(-steps // intervals), solver, 1e-7)
        solve = partial(_objective, direct)
        # A few rows show most meshes to be too coarse.
        if np.sum(np.abs(timed_rows(solve, rows[:8])[0] / truth[:8] - 1) > ERROR) > 2:
            continue
        objectives, taken = timed_rows(solve, rows)
        solved = np.isfinite(objectives)
        if solved.any() and np.mean(np.abs(objectives / truth - 1)[solved] <= ERROR) >= 0.9:
            return taken[solved].mean(), f"{solver}, {steps} steps", f"{(~solved).sum()} of {len(rows)}"
    return None


def compare(name: str) -> list[str]:
    """The peers get only rows that are feasible and cost something; episweep gets all."""
    model, design = policy_model(name), policy_rows(name, ROWS)
    truth = es.evaluate(model, design[: 3 * PEER_ROWS], OBJECTIVE, optimal=True, tolerance=1e-6)["cost"]
    truth = truth[truth > 1e-2 * truth.median()][:PEER_ROWS]
    rows = design.loc[truth.index].to_dict("records")
    peers = [found for solver in ("fatrop", "ipopt") if (found := peer(name, solver, rows, truth.to_numpy()))]
    ours = best_times([partial(es.evaluate, model, design, OBJECTIVE, optimal=True, threads=1)], 2)[0] / ROWS
    if not peers:
        return [name, duration(ours), "no mesh tried reached the error", "", "", ""]
    time, shape, failed = min(peers)
    return [name, duration(ours), shape, failed, duration(time), times(time / ours)]


def scenarios(name: str) -> list[str]:
    """Transmission is within 15% of its value. The comparison with each scenario's own optimum is not asked for."""
    model = policy_model(name) if name in RANGES else es.load_model(name)
    beta = Scope(model, np, {}).name("beta")
    samples = es.latin_hypercube({"beta": [0.85 * beta, 1.15 * beta]}, SCENARIOS, seed=1)
    rows = partial(es.evaluate, model, samples, OBJECTIVE, optimal=True, threads=1)
    together, apart = best_times([partial(es.optimize, model, scenarios=samples), rows], 3)
    ratio = together / apart
    return [name, duration(together), duration(apart), f"{ratio:.2g}"]


if __name__ == "__main__":
    one_core()
    header = ["kind", "episweep, a row", "the better peer", "it failed", "its row", "episweep is faster"]
    table("Constraints", header, map(compare, RANGES))
    header = ["problem", f"one plan for {SCENARIOS}", f"{SCENARIOS} rows", "ratio"]
    names = [name for name in RANGES if name != "equality"]  # no one plan meets that in every scenario
    table("Scenarios", header, map(scenarios, [*names, "seir-policy", "measles-seir"]))
