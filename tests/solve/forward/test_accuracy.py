from pathlib import Path

import episweep as es
import numpy as np
import pandas as pd
import pytest
from truth import model

from scripts.checks.forward_validation import FAMILIES, TOLERANCES, combined, design, model_of, references, tally

CASES = Path(__file__).parent / "cases"


def test_a_century_of_forced_measles():
    outputs = {"end": "final(I)", "top": "peak(I)", "when": "peak_time(I)", "all": "integral(I)", "mid": "at(I, 37)"}
    row = es.evaluate(CASES / "forced-measles.toml", {"horizon": [100]}, outputs).iloc[0]
    assert [row["end"], row["mid"]] == pytest.approx([2.221138e-4, 4.301557e-6], rel=1e-6)


def test_the_peak_of_a_plateau_is_at_its_end():
    rows = es.latin_hypercube({"beta": [0.25, 1], "gamma": [0.05, 0.2], "t0": [100, 600]}, 300, seed=0)
    np.testing.assert_allclose(es.evaluate(CASES / "plateau.toml", rows, {"at": "peak_time(I)"})["at"], rows["t0"])
    rows = es.latin_hypercube({"beta": [0.4, 3], "gamma": [0.05, 0.2]}, 150, seed=0)
    table = es.evaluate(CASES / "sis.toml", rows, {"top": "peak(I)", "at": "peak_time(I)"})
    np.testing.assert_allclose(table["top"], 1 - rows["gamma"] / rows["beta"], rtol=1e-6)
    assert set(table["at"]) == {365}


def test_a_faint_overshoot_is_not_taken_for_a_plateau():
    """x overshoots 1 by exp(-pi/w) at the time pi/w."""
    subject = model({"x": 0, "v": 0}, {"x": "v", "v": "(1 + w^2)*(1 - x) - 2*v"}, {"w": 1}, 200)
    rows = {"w": np.pi / np.linspace(2, 18, 30)}
    for tolerance in (1e-2, 1e-5):
        table = es.evaluate(subject, rows, {"at": "peak_time(x)"}, tolerance=tolerance)
        np.testing.assert_allclose(table["at"], np.pi / rows["w"], rtol=tolerance)


@pytest.mark.long
@pytest.mark.parametrize("name", ["forced-measles", "influenza-within-host", "threshold-lockdown", "trough-sir"])
def test_a_slice_of_the_validation(name):
    pytest.importorskip("heyoka")
    samples = design(name, 40, seed=1)
    truth, doubt = references(name, samples)
    whole = combined([tally(name, samples, truth, doubt, tolerance) for tolerance in TOLERANCES[:4]])
    assert (whole.wrong, whole.settled_ok) == (0, whole.settled)
    assert whole.settled >= 150


def test_the_ripple_on_one_plateau_does_not_hold_up_the_timing_of_another_peak():
    equations = {"x": "1 - x", "y": "(1 - y) + 1e-6*exp(-t/2)", "z": "0.3*(1.1 - z)", "gap": "3*(1.1 - z) - gap"}
    subject = model({"x": 0, "y": 1, "z": 0, "gap": 1}, equations, horizon=500)
    outputs = {"top": "peak(x)", "at": "peak_time(y)", "rounding": "final(gap)"}
    row = es.evaluate(subject, {"x": [0.5]}, outputs).loc[0, list(outputs)]
    assert list(row) == pytest.approx([1, 2 * np.log(2), 0], rel=1e-6, abs=1e-13)


def test_a_row_does_not_depend_on_how_often_its_neighbours_switch():
    subject = model({"x": 1}, {"x": "ifelse(sin(w*t) > 0, 1.1, 0.9)*x"}, {"w": 1}, 40)
    rows, outputs = pd.DataFrame({"w": [0.1, 0.3, 200]}), {"end": "final(x)"}
    together = es.evaluate(subject, rows, outputs, threads=1)["end"]
    assert list(together[:2]) == [es.evaluate(subject, rows[i : i + 1], outputs)["end"][0] for i in (0, 1)]
    assert together[0] == pytest.approx(np.exp(1.1 * 10 * np.pi + 0.9 * (40 - 10 * np.pi)), rel=1e-6)


def test_a_step_that_is_too_long_for_a_pulse_is_not_believed():
    """For this p the error estimate of a step across half the pulse happens to vanish. The value is heyoka's."""
    row = pd.DataFrame(
        [
            {
                "beta": 0.20821015384530314,
                "day": 134.35008809796264,
                "width": 0.17254718753494497,
                "p": 0.1630760218083132,
            }
        ]
    )
    outputs = {"end": "final(I)", "mid": "at(I, 100)", "all": "integral(I)", "top": "peak(I)", "at": "peak_time(I)"}
    table = es.evaluate(model_of(FAMILIES["vaccination-campaign"]), row, outputs, tolerance=1e-4)
    assert table["end"][0] == pytest.approx(5.7009386, rel=1e-4)


def test_a_row_does_not_depend_on_the_order_that_earlier_blocks_suggest():
    rows = es.latin_hypercube({"beta": [0.4, 3], "gamma": [0.05, 0.2]}, 20_000, seed=0)
    ends = [
        es.evaluate(CASES / "sis.toml", some, {"early": "at(I, 5)"}, threads=1)["early"].to_numpy()
        for some in (rows, rows[-1000:])
    ]
    assert np.isfinite(ends[0]).all()
    np.testing.assert_array_equal(ends[0][-1000:], ends[1])


def test_a_crest_is_found_while_a_logistic_overflows_and_while_a_root_rests_on_0():
    """x = t*exp(-t) has its crest at 1."""
    subject = model({"x": 0, "v": 0}, {"x": "exp(-t) - x", "v": "-v"}, {"w": 1}, 300)
    crests = ["x*(1 - 0.5/(1 + exp((200 - t)/w)))", "x*(1 - exp(-exp((200 - t)/w)))", "x + sqrt(v) + v^0.9"]
    outputs = {f"{kind}{i}": f"{kind}({crest})" for kind in ("peak", "peak_time") for i, crest in enumerate(crests)}
    table = es.evaluate(subject, {"w": np.linspace(0.27, 0.29, 41)}, outputs)
    np.testing.assert_allclose(table[list(outputs)], [[1 / np.e] * 3 + [1] * 3] * 41, rtol=1e-6)
    assert es.evaluate(subject, {"w": [1]}, {"top": "peak(x + atan(1/v))"})["status"][0] == "undefined"


def test_a_logistic_that_overflows_is_as_good_as_its_tanh():
    def solved(switch):
        cases = f"0.44*(1 - u)*(1 - 0.5*{switch})*S*I"
        equations = {"S": f"0.01*(1 - S - I) - {cases}", "I": f"{cases} - 0.2*I"}
        more = {"controls": {"u": [0, 0.5]}, "objective": {"running": "I + u^2"}}
        subject, rows = model({"S": 0.9, "I": 1e-3}, equations, {"k": 1}, 300, **more), {"k": [1e4]}
        forward = es.evaluate(subject, rows, {"top": f"peak({cases})", "when": "peak_time(I)"})
        return [*forward.loc[0, ["top", "when"]], *es.evaluate(subject, rows, {"J": "objective()"}, optimal=True)["J"]]

    assert solved("1/(1 + exp(k*(0.1 - I)))") == pytest.approx(solved("(1 + tanh(k*(I - 0.1)/2))/2"), rel=1e-4)
