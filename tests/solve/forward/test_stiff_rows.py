from fractions import Fraction
from pathlib import Path

import episweep as es
import numpy as np
import pandas as pd
import pytest
from episweep.kernels.forward import rosenbrock
from episweep.model.derived.system import System
from episweep.solve.forward import integrator
from episweep.solve.forward.equations import Wanted
from episweep.solve.forward.itinerary import Course
from episweep.solve.rows import screened
from scipy.integrate import solve_ivp
from truth import model, rates_of

CASES = Path(__file__).parent / "cases"
# As Hairer and Wanner give them (Solving Ordinary Differential Equations II, section IV.10).
CLASSICS = {
    "Robertson": model(
        {"a": 1, "b": 0, "c": 0},
        {"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
        horizon=1e7,
    ),
    "HIRES": model(
        {"a": 1, "b": 0, "c": 0, "d": 0, "e": 0, "f": 0, "g": 0, "h": 0.0057},
        {
            "a": "-1.71*a + 0.43*b + 8.32*c + 0.0007",
            "b": "1.71*a - 8.75*b",
            "c": "-10.03*c + 0.43*d + 0.035*e",
            "d": "8.32*b + 1.71*c - 1.12*d",
            "e": "-1.745*e + 0.43*f + 0.43*g",
            "f": "-280*f*h + 0.69*d + 1.71*e - 0.43*f + 0.69*g",
            "g": "280*f*h - 1.81*g",
            "h": "1.81*g - 280*f*h",
        },
        horizon=321.8122,
    ),
    "OREGO": model(
        {"x": 1, "y": 2, "z": 3},
        {"x": "77.27*(y + x*(1 - 8.375e-6*x - y))", "y": "(z - (1 + x)*y)/77.27", "z": "0.161*(x - z)"},
        horizon=360,
    ),
    "Van der Pol": model({"x": 2, "y": 0}, {"x": "y", "y": "((1 - x^2)*y - x)/1e-6"}, horizon=2),
}
# x = 2 + sin(t) whatever k is, and y' = x*y.
FOLLOWER = model({"x": 2, "y": 1}, {"x": "k*(2 + sin(t) - x)*x + cos(t)", "y": "x*y"}, {"k": 1}, 4)


@pytest.fixture
def kernels_run(monkeypatch):
    """The name of each kernel that is run, and the most steps that a row took in it."""
    runs, real = [], integrator.kernel

    def spy(name, *arguments):
        def run(job):
            real(name, *arguments)(job)
            runs.append((name.split(".")[1], job.results.data[job.places.peaks - 1, job.batch.order].max()))

        return run

    monkeypatch.setattr(integrator, "kernel", spy)
    return runs


@pytest.mark.parametrize("name", CLASSICS)
def test_the_classic_problems_match_radau(name, kernels_run):
    path = es.simulate(CLASSICS[name], times=np.linspace(0, CLASSICS[name].to_dict()["horizon"], 5))
    start, times = path.iloc[0, 1:].to_numpy(), path["t"].to_numpy()
    exact = solve_ivp(rates_of(CLASSICS[name]), times[[0, -1]], start, "Radau", times, rtol=1e-8, atol=1e-14)
    np.testing.assert_allclose(path.drop(columns="t").T, exact.y, rtol=2e-6)
    assert kernels_run[-1][0] == "rosenbrock"


def test_the_implicit_method_has_order_five():
    stepper, rows = integrator.Integrator(FOLLOWER, Wanted(steered=False)), screened(System(FOLLOWER), {}, 1)[0]
    course, errors = Course(np.array([[0.0, 4.0]]), np.empty((1, 2, 0))), []
    for pieces in (16, 32, 64):
        stepping = integrator.Stepping(tolerance=1e30, pieces=pieces)
        run = stepper.adaptive(rows, course, False, stepping, np.array([integrator.IMPLICIT]))
        assert run.step_counts[0, 0] == 4 * pieces
        errors.append(abs(run.states[0, 1, 0] / np.exp(9 - np.cos(4)) - 1))
    assert -np.diff(np.log2(errors)) == pytest.approx([5, 5], abs=0.25)


def test_the_implicit_method_follows_a_constant_rate_to_the_last_digit():
    """A bias would be the same in every run, so no error estimate could see a model amplify it."""
    a, c = (np.vectorize(Fraction)(table.reshape(8, 8)) for table in (rosenbrock.A, rosenbrock.C))
    stages = np.full(8, Fraction(0))
    for i in range(8):
        stages[i] = (1 + c[i] @ stages) / Fraction(1 / rosenbrock.GAMMA)
    assert abs(a[-1] @ stages + stages[-1] - 1) < 1e-16


def test_a_tight_tolerance_does_not_make_a_trough_look_stiff(kernels_run):
    row = {"beta": [1173.78], "a": [0.194], "mu": [0.0346], "horizon": [15]}
    es.evaluate(CASES / "forced-measles.toml", row, {"when": "peak_time(I)", "end": "final(I)"}, tolerance=1e-11)
    assert {name for name, _ in kernels_run} == {"taylor"}


def test_each_row_gets_its_own_method_early_and_only_if_it_needs_it(kernels_run):
    outputs = {"end": "final(y)", "top": "peak(x)", "when": "peak_time(x)"}
    es.evaluate(FOLLOWER, {"k": [0.1, 3]}, outputs)
    assert {name for name, _ in kernels_run} == {"taylor"}
    es.evaluate(FOLLOWER, {"k": [1e9]}, outputs)
    assert max(steps for _, steps in kernels_run) < 2000

    rows = pd.DataFrame({"k": 10 ** np.random.default_rng(0).uniform(-1, 10, 40)})
    table = es.evaluate(FOLLOWER, rows, outputs, threads=1).drop(columns="sample")
    np.testing.assert_allclose(table[list(outputs)], [[np.exp(9 - np.cos(4)), 3, np.pi / 2]] * 40, rtol=1e-6)
    for some in (rows[::-1], rows[5:6]):
        again = es.evaluate(FOLLOWER, some, outputs, threads=2).drop(columns="sample")
        pd.testing.assert_frame_equal(again, table.loc[some.index].reset_index(drop=True), check_exact=True)


def test_awareness_with_a_rate_of_ten_million():
    end = es.simulate(CASES / "awareness.toml").iloc[-1]
    assert [end["Su"], end["M"]] == pytest.approx([3809835.756, 4936.39216], rel=1e-6)


def test_no_step_passes_through_the_zero_of_a_saturating_rate():
    """Below 0, R/(R + K) is near 1 again, and a culture that got there would grow for ever."""
    equations = {"R": "1 - R/(R + K)*S", "S": "R/(R + K)*S - 0.2*S"}
    rows = pd.DataFrame({"K": np.geomspace(1e-9, 1e-2, 200)})
    subject = model({"R": 100, "S": 0.01}, equations, {"K": 1}, 200)
    table = es.evaluate(subject, rows, {"food": "final(R)", "cells": "final(S)"}, tolerance=1e-2)
    np.testing.assert_allclose(table[["food", "cells"]].T, [rows["K"] / 4, [5] * 200], rtol=1e-2)
