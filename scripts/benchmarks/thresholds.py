"""A bifurcation diagram of ten states, and `endemic` and the periodic R0 against forward rows."""

import warnings
from functools import partial

import episweep as es

from scripts.benchmarks.timing import best_times, duration, one_core, table

ROWS = 4_000
# Hosts with a leaky vaccine, reinfection and saturating treatment, and their vectors.
TEN_STATES = {
    "horizon": 3650,
    "states": {"S": 900, "V": 0, "E": 0, "I": 10, "A": 0, "T": 0, "R": 0, "Sv": 5000, "Ev": 0, "Iv": 10},
    "parameters": {"beta": 0.1, "mu": 5e-4, "gamma": 0.05, "death": 0.01, "loss": 0.1},
    "definitions": {
        "N": "S + V + E + I + A + T + R",
        "force": "beta*Iv/N",
        "biting": "beta*(I + 0.3*A)/N",
        "treated": "0.2*I/(1 + 0.5*I)",
    },
    "equations": {
        "S": "1000*mu - force*S - (mu + 0.001)*S + 0.002*(V + R)",
        "V": "0.001*S - 0.3*force*V - (mu + 0.002)*V",
        "E": "force*(S + 0.3*V + 0.2*R) - (mu + 0.1)*E",
        "I": "0.06*E - (mu + gamma + death)*I - treated",
        "A": "0.04*E - (mu + gamma)*A",
        "T": "treated - (mu + 0.2)*T",
        "R": "gamma*(I + A) + 0.2*T - 0.2*force*R - (mu + 0.002)*R",
        "Sv": "500 - biting*Sv - loss*Sv",
        "Ev": "biting*Sv - (loss + 0.1)*Ev",
        "Iv": "0.1*Ev - loss*Iv",
    },
    "infection": {
        "compartments": ["E", "I", "A", "Ev", "Iv"],
        "new": {"E": "force*(S + 0.3*V + 0.2*R)", "Ev": "biting*Sv"},
    },
}
SEIRS = {
    "horizon": 10,
    "states": {"S": 0.5, "E": 1e-3, "I": 1e-3, "R": 0.498},
    "parameters": {"beta": 100, "gamma": 50, "mu": 0.02},
    "definitions": {"cases": "beta*S*I"},
    "equations": {
        "S": "mu - cases - mu*S + R",
        "E": "cases - (mu + 70)*E",
        "I": "70*E - (mu + gamma)*I",
        "R": "gamma*I - (mu + 1)*R",
    },
    "infection": {"compartments": ["E", "I"], "new": {"E": "cases"}},
}


def seasonal(content: dict, name: str, period: float) -> dict:
    forced = f"(1 + 0.4*cos(2*pi*t/{period}))*{content['definitions'][name]}"
    changes = {"definitions": {name: forced}, "infection": {"period": period}}
    return content | {key: content[key] | change for key, change in changes.items()}


def against_forward(label: str, content: dict, output: str) -> list[str]:
    """A forward row is `final(I)` after ten years."""
    model = es.Model.from_dict(content)
    ranges = {
        name: [0.8 * content["parameters"][name], 1.2 * content["parameters"][name]] for name in ("beta", "gamma")
    }
    rows = es.latin_hypercube(ranges, ROWS, seed=1)
    works = [partial(es.evaluate, model, rows, {"y": asked}, threads=1) for asked in (output, "final(I)")]
    ours, forward = best_times(works, 3)
    ok, ratio = (works[0]()["status"] == "ok").sum(), ours / forward
    cells = f"{ok:,}", duration(ours / ROWS), duration(forward / ROWS), f"{ratio:.2g}"
    return [f"`{output}`", label, *cells]


if __name__ == "__main__":
    one_core()
    warnings.simplefilter("ignore", es.EpisweepWarning)
    diagram = partial(es.bifurcation, es.Model.from_dict(TEN_STATES), "beta", [0.01, 0.2])
    [time], found = best_times([diagram], 3), diagram()
    row = [len(found), ", ".join(sorted(set(found["point"]) - {""})), duration(time)]
    table("A diagram of ten states", ["points", "bifurcations", "time"], [row])
    cases = [
        ("SEIRS", SEIRS, "endemic(I)"),
        ("ten states", TEN_STATES, "endemic(I)"),
        ("seasonal SEIRS", seasonal(SEIRS, "cases", 1), "r0()"),
        ("ten states, seasonal", seasonal(TEN_STATES, "force", 365), "r0()"),
    ]
    header = ["output", "model", f"`ok` of {ROWS:,}", "a row", "a forward row", "ratio"]
    table("Against forward rows", header, (against_forward(*case) for case in cases))
