"""The designs and models that the checks and benchmarks share."""

from dataclasses import dataclass

import episweep as es
import numpy as np
import pandas as pd

from scripts.checks.translation import Scope

# Table 2 of the two-dose paper.
TWO_DOSE_RANGES = {
    "beta1": [0.0004, 0.5],
    "beta2": [0.0003, 0.4],
    "eps1": [0.01, 0.95],
    "eps2": [0.01, 0.95],
    "omega1": [0.0001, 0.05],
    "omega2": [0.001, 0.5],
}
OBJECTIVE = {"cost": "objective()"}


@dataclass(frozen=True)
class ControlCase:
    """What to vary, and how the direct method is set up: its mesh is T * s^grading for even s."""

    weights: tuple[str, ...]
    transmission: tuple[str, ...]
    intervals: int
    grading: float = 1
    substeps: int = 1
    logs: tuple[str, ...] = ()
    start: float = 0.5

    def mesh(self, model: es.Model, intervals: int) -> np.ndarray:
        return Scope(model, np, {})(model.horizon) * np.linspace(0, 1, intervals + 1) ** self.grading


_TWO_GROUPS = ControlCase(("A", "B", "C", "D"), ("beta",), 300, 3, 3, ("I",), 0.05)
CONTROL_CASES = {
    "measles-seir": ControlCase(("A1", "A2", "B1", "B2"), ("beta",), 100),
    "measles-two-dose-control": ControlCase(("b", "c", "d", "m1", "m2", "m3", "m4"), ("beta1", "beta2"), 200, 1.3),
    "differential-susceptibility": _TWO_GROUPS,
    "differential-susceptibility-linear": _TWO_GROUPS,
    "differential-susceptibility-pooled": _TWO_GROUPS,
    "measles-isolation-control": ControlCase(("a", "A1", "A2", "A3"), ("beta",), 200, 1.5),
}


def wide_design(name: str, rows: int, weights: float = 100, transmission: float = 2) -> pd.DataFrame:
    """Each cost weight and transmission rate log-uniform within these factors of its value."""
    case, scope = CONTROL_CASES[name], Scope(es.load_model(name), np, {})
    factors = dict.fromkeys(case.weights, weights) | dict.fromkeys(
        case.transmission if transmission > 1 else (), transmission
    )
    ranges = {
        key: {"distribution": "loguniform", "low": scope.name(key) / factor, "high": scope.name(key) * factor}
        for key, factor in factors.items()
    }
    return es.latin_hypercube(ranges, rows, seed=1)


def seir_weights(rows: int) -> pd.DataFrame:
    """The paper's sweep: all four weights from 1 to 100."""
    spread = {"distribution": "loguniform", "low": 1, "high": 100}
    return es.latin_hypercube(dict.fromkeys(("A1", "A2", "B1", "B2"), spread), rows, seed=1)


def age_structured(groups: int) -> es.Model:
    """An SEIR model with ageing, a full contact matrix, and one vaccination control."""
    ages = range(groups)
    states, equations = {}, {}
    for a in ages:
        force = " + ".join(f"c{abs(a - b)}*I{b}" for b in ages)
        flows = {
            "S": f"{'mu' if a == 0 else 0} - beta*({force})*S{a} - u*S{a}",
            "E": f"beta*({force})*S{a} - sigma*E{a}",
            "I": f"sigma*E{a} - gamma*I{a}",
            "R": f"gamma*I{a} + u*S{a}",
        }
        for stage, flow in flows.items():
            states[f"{stage}{a}"] = {"S": 0.99, "E": 0.004, "I": 0.004, "R": 0.002}[stage] / groups
            equations[f"{stage}{a}"] = f"{flow} - ageing*{stage}{a}" + (f" + ageing*{stage}{a - 1}" if a else "")
    contacts = {f"c{gap}": 1 + 0.5**gap for gap in ages}
    return es.Model.from_dict(
        {
            "horizon": 100,
            "states": states,
            "parameters": {
                "beta": 0.4,
                "sigma": 0.2,
                "gamma": 0.15,
                "mu": 1e-4,
                "ageing": groups * 1e-4,
                "B": 20,
                **contacts,
            },
            "controls": {"u": [0, 0.1]},
            "equations": equations,
            "objective": {"running": " + ".join(f"I{a}" for a in ages) + " + B*u^2"},
            "infection": {
                "compartments": [f"{stage}{a}" for a in ages for stage in "EI"],
                "new": {f"E{a}": equations[f"E{a}"].partition(" - sigma")[0] for a in ages},
            },
        }
    )


def patches(count: int, contacts: str) -> dict:
    """SEIR in patches, each in contact with its neighbours or with all."""
    matrix = np.random.default_rng(0).uniform(0, 2 / count, (count, count)) if contacts == "all" else None
    near = "(I[i] + 0.1*I[i-1] + 0.1*I[i+1])/N[i]"
    return {
        "horizon": 200,
        "indices": {"i": count, "j": "i"},
        "parameters": {"beta": 0.4, "sigma": 0.3, "gamma": 0.2, "N[i]": 1e4}
        | ({} if matrix is None else {"C[i,j]": matrix.tolist()}),
        "states": {"S[i]": "N[i] - I[i]", "E[i]": 0, "I[i]": 1, "I[1]": 10, "R[i]": 0},
        "definitions": {"new[i]": f"beta*S[i]*{near if matrix is None else 'sum(j, C[i,j]*I[j]/N[j])'}"},
        "equations": {
            "S[i]": "-new[i]",
            "E[i]": "new[i] - sigma*E[i]",
            "I[i]": "sigma*E[i] - gamma*I[i]",
            "R[i]": "gamma*I[i]",
        },
        "infection": {"compartments": ["E", "I"], "new": {"E[i]": "new[i]"}, "disease_free": {"S[i]": "N[i]"}},
    }
