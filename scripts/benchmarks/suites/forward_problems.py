"""The forward suite: small, forced, switched, stiff and large models, each with a hypercube of rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import episweep as es
import numpy as np
import pandas as pd

from scripts.checks.forward_validation import FAMILIES, design, model_of
from scripts.checks.workloads import TWO_DOSE_RANGES, patches

ROWS = 32_768
_ROBERTSON = {
    "horizon": 1e5,
    "states": {"a": 1, "b": 0, "c": 0},
    "parameters": {"k1": 0.04, "k2": 3e7, "k3": 1e4},
    "equations": {"a": "k3*b*c - k1*a", "b": "k1*a - k3*b*c - k2*b^2", "c": "k2*b^2"},
}
_AGES = np.arange(10)
_CONTACTS = 0.05 + 0.5 ** (1 + np.abs(_AGES[:, None] - _AGES))
_HOSPITALS = {
    "horizon": 200,
    "indices": {"a": len(_AGES), "b": "a"},
    "parameters": {"beta": 0.3, "sigma": 0.3, "gamma": 0.2, "C[a,b]": _CONTACTS.tolist(), "h[a]": list(_AGES / 50)},
    "states": {"S[a]": 1e5, "E[a]": 0, "I[a]": 1, "H[a]": 0, "R[a]": 0},
    "definitions": {"new[a]": "beta*S[a]*sum(b, C[a,b]*I[b])/1e5"},
    "equations": {
        "S[a]": "-new[a]",
        "E[a]": "new[a] - sigma*E[a]",
        "I[a]": "sigma*E[a] - gamma*I[a]",
        "H[a]": "h[a]*gamma*I[a] - 0.1*H[a]",
        "R[a]": "(1 - h[a])*gamma*I[a] + 0.1*H[a]",
    },
}


def _hospital_rates(xp: Any, x: Any, beta: Any, sigma: Any, gamma: Any) -> Any:
    s, e, i, h, _ = x.reshape(5, -1)
    new, severe = beta * s * (_CONTACTS @ i) / 1e5, _AGES / 50 * gamma * i
    return xp.concatenate(
        [-new, new - sigma * e, sigma * e - gamma * i, severe - 0.1 * h, gamma * i - severe + 0.1 * h]
    )


def _patch_rates(xp: Any, x: Any, beta: Any, sigma: Any, gamma: Any) -> Any:
    s, e, i, _ = x.reshape(4, -1)
    around = xp.pad(i, 1)
    new = beta * s * (i + 0.1 * (around[:-2] + around[2:])) / 1e4
    return xp.concatenate([-new, new - sigma * e, sigma * e - gamma * i, gamma * i])


@dataclass(frozen=True)
class Problem:
    name: str
    kind: str
    model: es.Model
    design: pd.DataFrame
    floor: float  # errors are measured against a state's size plus this: one individual, or a millionth of all
    switch_time: float | None = None
    array_rates: Callable[..., Any] | None = None  # the equations as a user of arrays would write them


def _family(name: str, kind: str, floor: float, ranges: dict | None = None, **advice: Any) -> Problem:
    """`ranges` replace those of the validation where these reach deep troughs or chaos, which no peer is made for."""
    rows = es.latin_hypercube(ranges, ROWS, seed=0) if ranges else design(name, ROWS)
    return Problem(name, kind, model_of(FAMILIES[name]), rows, floor, **advice)


def two_dose() -> Problem:
    rows = es.latin_hypercube(TWO_DOSE_RANGES, ROWS, seed=1)
    return Problem("measles-two-dose", "small", es.load_model("measles-two-dose"), rows, 1)


def problems() -> Iterator[Problem]:
    yield _family("waning-sirs", "small", 1e-6, {"beta": [0.2, 0.8], "gamma": [0.05, 0.2], "w": [0.005, 0.05]})
    yield _family("a-billion-people", "small", 1)
    yield two_dose()
    yield _family("seasonal-influenza", "forced", 1, {"beta": [200, 500], "a": [0.01, 0.05], "w": [0.3, 1]})
    yield _family("forced-measles", "forced", 1e-6, {"beta": [1000, 1400], "a": [0.02, 0.1], "mu": [0.015, 0.025]})
    yield _family(
        "hiv-within-host", "switched", 1, {"k": [2e-8, 4e-8], "p": [2e3, 4e3], "e": [0, 0.5]}, switch_time=200
    )
    yield _family("treatment-capacity", "switched", 1, {"beta": [0.3, 0.6], "cap": [1e3, 5e4], "w": [0.01, 0.05]})
    robertson = es.Model.from_dict(_ROBERTSON)
    yield Problem("robertson", "stiff", robertson, es.latin_hypercube(robertson.ranges(50), ROWS, seed=0), 1e-6)
    yield _family("cholera-fast-bacteria", "stiff", 1, {"beta": [0.5, 1.5], "decay": [1e3, 1e7], "w": [0.005, 0.02]})
    rows = es.latin_hypercube({"beta": [0.3, 0.6], "sigma": [0.2, 0.4], "gamma": [0.1, 0.25]}, ROWS // 8, seed=0)
    yield Problem("ten-ages", "large", es.Model.from_dict(_HOSPITALS), rows, 1, array_rates=_hospital_rates)
    chain = es.Model.from_dict(patches(75, "neighbours"))
    yield Problem("75-patches", "large", chain, rows[: ROWS // 64], 1, array_rates=_patch_rates)
