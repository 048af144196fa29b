"""Steps along a Taylor series, where the series could mislead."""

import episweep as es
import numpy as np
import pandas as pd
import pytest
from episweep.solve.forward.equations import Wanted
from episweep.solve.forward.integrator import EXPLICIT, Integrator
from scipy.linalg import expm
from scipy.stats import poisson
from truth import dop853, model

from scripts.checks.forward_validation import FAMILIES, model_of

TOLERANCES = (1e-2, 1e-6, 1e-10)


def finals(subject, rows, tolerance):
    table = es.evaluate(subject, rows, {f"end_{x}": f"final({x})" for x in subject.states}, tolerance=tolerance)
    assert set(table["status"]) == {"ok"}
    return table.filter(like="end_").to_numpy()


def test_each_function_has_its_series():
    equations = {
        "a": "k*exp(-a)",
        "b": "k*b*log(3/b) - 0.1*log10(b)",
        "c": "k - sqrt(c) + 0.1*c^1.7",
        "d": "tanh(k - d) + atan(a - d)",
        "f": "k - f + 1 - exp(-f) - log(1 + f^2)",
        "g": "k*sin(g + t)/(1 + cos(g)^2)",
    }
    subject, speeds = model(dict.fromkeys(equations, 0.5), equations, {"k": 1}, 4), [0.6, 1, 1.5]
    truth = [dop853(subject, {"k": k}).y[:, -1] for k in speeds]
    for tolerance in TOLERANCES:
        np.testing.assert_allclose(finals(subject, {"k": speeds}, tolerance), truth, rtol=tolerance)
    assert Integrator(subject, Wanted(steered=False)).method(EXPLICIT).name == "taylor"


def test_a_series_does_not_run_on_past_a_switch_in_time():
    equations = {"x": "ifelse(t < s, 0.3, -0.2)*x", "y": "abs(t - s) + max(t, s)", "z": "floor(t/s)"}
    subject, s = model({"x": 1, "y": 0, "z": 0}, equations, {"s": 6}, 10), np.random.default_rng(0).uniform(5, 10, 20)
    truth = [np.exp(0.3 * s - 0.2 * (10 - s)), (s**2 + (10 - s) ** 2) / 2 + (s**2 + 100) / 2, 10 - s]
    for tolerance in TOLERANCES:
        np.testing.assert_allclose(finals(subject, {"s": s}, tolerance).T, truth, rtol=tolerance)


def test_a_series_does_not_run_on_through_the_zero_of_a_root():
    """The tank is empty at 2/k, where its series, a parabola, would rise again."""
    subject, k = model({"x": 1, "area": 0}, {"x": "-k*sqrt(x)", "area": "x"}, {"k": 1}, 5), np.array([0.2, 0.5, 1, 3])
    left = np.maximum(1 - 2.5 * k, 0)
    for tolerance in TOLERANCES[:2]:
        truth = np.c_[left**2, 2 / (3 * k) * (1 - left**3)]
        np.testing.assert_allclose(finals(subject, {"k": k}, tolerance), truth, rtol=tolerance)


def test_a_rise_that_lies_flat_at_first_is_seen():
    """The clock is a state, so nothing about the pulse is known beforehand."""
    equations = {"c": "1", "x": "exp(-((c - s)/2)^2)", "y": "1 + tanh(c - s)", "z": "1 + erf(c - s/2)"}
    subject, s = model({"c": 0, "x": 1, "y": 1, "z": 1}, equations, {"s": 50}, 400), np.linspace(30, 370, 16)
    truth = np.c_[0 * s + 400, 0 * s + 1 + 2 * np.sqrt(np.pi), 801 - 2 * s, 801 - s]
    for tolerance in TOLERANCES:
        np.testing.assert_allclose(finals(subject, {"s": s}, tolerance), truth, rtol=tolerance)


@pytest.mark.filterwarnings("ignore:.*one individual")
def test_a_long_step_that_carries_a_state_below_0_is_shortened():
    subject = model_of(FAMILIES["seasonal-influenza"])
    rows = es.latin_hypercube({"beta": [200, 500], "a": [0.01, 0.05], "w": [0.3, 1]}, 8, seed=0)
    truth = [dop853(subject, row).y[:, -1] for row in rows.to_dict("records")]
    np.testing.assert_allclose(finals(subject, rows, 1e-2), truth, rtol=1e-2)


def test_a_chain_of_sixty_stages_follows_its_matrix_exponential():
    names = [f"x{i}" for i in range(60)]
    equations = {x: f"k*({names[i - 1]} - {x})" for i, x in enumerate(names)}
    start = 1 + np.arange(60.0) ** 2
    subject, cycle = model(dict(zip(names, start, strict=True)), equations, {"k": 1}, 9), np.roll(np.eye(60), 1, axis=0)
    truth = [expm(9 * k * (cycle - np.eye(60))) @ start for k in (0.5, 2)]
    np.testing.assert_allclose(finals(subject, {"k": [0.5, 2]}, 1e-9), truth, rtol=1e-9)


@pytest.mark.parametrize("wave", ["sin", "cos"])
def test_the_time_that_a_wave_spends_above_a_level(wave):
    subject = model({"x": 1}, {"x": f"ifelse(2*{wave}(w*t + p) > level, 1, 0)"}, {"w": 1, "p": 0, "level": 0}, 30)
    random = np.random.default_rng(1)
    w, p, level = random.uniform([-3, -7, -2.4], [3, 7, 2.4], (60, 3)).T
    half = np.arccos(np.clip(level / 2, -1, 1))

    def above_until(angle):
        turns, rest = np.divmod(angle - (wave == "sin") * np.pi / 2 + half, 2 * np.pi)
        return 2 * half * turns + np.minimum(rest, 2 * half)

    found = finals(subject, pd.DataFrame({"w": w, "p": p, "level": level}), 1e-9)[:, 0]
    np.testing.assert_allclose(found, 1 + (above_until(30 * w + p) - above_until(p)) / w, rtol=1e-9)


@pytest.mark.parametrize("speed", ["1", "ifelse(x0 > 2, 0, 1)"], ids=["smooth", "switched"])
def test_a_chain_that_starts_at_0_and_is_longer_than_a_step_reaches(speed):
    equations = {"x0": "-k*x0"} | {f"x{i}": f"k*(x{i - 1} - x{i})" for i in range(1, 30)}
    subject = model(dict.fromkeys(equations, 0) | {"x0": 1}, equations, {"s": 1}, 50, definitions={"k": speed})
    s = np.array([0.005, 0.02, 0.1, 0.3, 3])
    for tolerance in TOLERANCES:
        table = es.evaluate(subject, {"s": s}, {"last": "at(x29, s)"}, tolerance=tolerance)
        np.testing.assert_allclose(table["last"], poisson.pmf(29, s), rtol=tolerance)
