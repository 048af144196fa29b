import episweep as es
import numpy as np
import pandas as pd
import pytest
from episweep.model.files.reader import builtin_names
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize_scalar
from truth import ONE_ROW, dop853, model, one

OUTPUTS = {"end": "final(I)", "top": "peak(I)", "when": "peak_time(I)", "mid": "at(I, horizon/3)", "all": "integral(I)"}


@pytest.mark.parametrize("name", [name for name in builtin_names() if name != "age-seir"])
def test_trajectories_match_dop853(name):
    path = es.simulate(name)
    assert list(path) == ["t", *es.load_model(name).states]
    np.testing.assert_allclose(path.drop(columns="t").T, dop853(name).sol(path["t"]), rtol=1e-6)


def test_times_may_be_in_any_order_and_pass_the_horizon():
    times = [5, 0, 1, 1]
    path = es.simulate("measles-seir", {"u": 0.3, "S": 0.5}, times=times, tolerance=1e-10)
    exact = dop853("measles-seir", {"u": 0.3, "S": 0.5, "horizon": 5}).sol(times)
    np.testing.assert_allclose(path.drop(columns="t").T, exact, rtol=1e-9)


def test_the_published_peaks():
    table = es.evaluate("measles-immunity", {"b": [0.25, 0]}, OUTPUTS)
    np.testing.assert_allclose(table[["top", "when"]], [[3889.440636, 3.890462], [7452.850646, 3.149285]], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "error"),
    [({"tolerance": 1e-3}, 1e-3), ({}, 1e-6), ({"tolerance": 1e-9}, 1e-8), ({"steps": 3001}, 1e-5)],
)
def test_every_output_is_within_the_tolerance(options, error):
    samples = es.latin_hypercube({"beta": [2e-4, 6e-4], "b": [0, 0.3], "horizon": [20, 60]}, 9, seed=3)
    table = es.evaluate("measles-immunity", samples, OUTPUTS, **options)
    for row, values in zip(table.itertuples(), samples.to_dict("records"), strict=True):

        def rate(t, x, values=values):
            return values["beta"] * x[0] - 0.325

        exact = dop853("measles-immunity", values, events=rate)
        when, path, end = exact.t_events[0][0], exact.sol, values["horizon"]
        area = quad(lambda t, path=path: path(t)[1], 0, end, epsrel=1e-11, limit=200)[0]
        expected = [path(end)[1], path(when)[1], when, path(end / 3)[1], area]
        assert [row.end, row.top, row.when, row.mid, row.all] == pytest.approx(expected, rel=error)


def test_a_second_wave_from_a_tiny_prevalence():
    births = np.array([0.001, 0.002, 0.004])
    equations = {"S": "mu*(1 - S) - 3*S*I", "I": "3*S*I - (0.5 + mu)*I"}
    table = es.evaluate(model({"S": 0.9, "I": 1e-3}, equations, {"mu": 0}, 450), {"mu": births}, {"end": "final(I)"})
    troughs = []
    for mu, ours in zip(births, table["end"], strict=True):

        def in_logs(t, y, mu=mu):
            return [mu * (1 - y[0]) - 3 * y[0] * np.exp(y[1]), 3 * y[0] - 0.5 - mu]

        exact = solve_ivp(in_logs, (0, 450), [0.9, np.log(1e-3)], "DOP853", rtol=1e-13, atol=1e-13).y[1]
        troughs.append(np.exp(exact.min()))
        assert ours == pytest.approx(np.exp(exact[-1]), rel=1e-5)
    assert min(troughs) < 1e-15


PULSES = {
    "window": "ifelse(t > c, ifelse(t < c + 0.01, 1, 0), 0)",
    "periodic": "ifelse(sin(2*pi*(t - c)/10) > 0.9999, 1, 0)",
    "bell": "exp(-((t - c)/0.01)^2)",
    "season": "((1 + cos(2*pi*(t - c)/100))/2)^k",
    "tent": "max(0, 0.01 - abs(t - c))",
}


def test_short_pulses_are_not_stepped_over():
    subject = model(dict.fromkeys(PULSES, 0), PULSES, {"c": 0, "k": 1e6}, 100)
    table = es.evaluate(subject, {"c": [13.7, 50, 86.123]}, {f"{name}_": f"final({name})" for name in PULSES})
    expected = [0.01, 100 * np.arccos(0.9999) / np.pi, 0.01 * np.sqrt(np.pi), 100 / np.sqrt(np.pi * 1e6), 1e-4]
    np.testing.assert_allclose(table[[f"{name}_" for name in PULSES]], [expected] * 3, rtol=1e-5)


def test_a_switch_tripped_by_a_state():
    levels = np.linspace(1.1, 7, 200)
    subject = model({"x": 1}, {"x": "ifelse(x < c, x, 0.25*x)"}, {"c": 2}, 2)
    table = es.evaluate(subject, {"c": levels}, {"end": "final(x)"})
    np.testing.assert_allclose(table["end"], levels * np.exp(0.25 * (2 - np.log(levels))), rtol=1e-5)


def test_peaks_at_the_ends_on_a_plateau_and_among_many():
    subject = model({"x": 1}, {"x": "k*(c - x)"}, {"k": 1, "c": 2}, 60)
    outputs = {"top": "peak(x)", "when": "peak_time(x)", "wave": "peak_time(t*sin(t)*exp(-t/20))"}
    table = es.evaluate(subject, {"k": [1, 0.01, 1], "c": [0.5, 2, 2]}, outputs)
    np.testing.assert_allclose(table[["top", "when"]], [[1, 0], [2 - np.exp(-0.6), 60], [2, 60]], rtol=1e-6)
    crest = minimize_scalar(lambda t: -t * np.sin(t) * np.exp(-t / 20), bracket=(19, 20.4, 22), tol=1e-12).x
    np.testing.assert_allclose(table["wave"], crest, rtol=1e-6)


def test_a_long_chain_that_starts_empty():
    stages = range(1, 15)
    subject = model(
        {"x0": 1} | {f"x{i}": 0 for i in stages},
        {"x0": "-x0"} | {f"x{i}": f"x{i - 1} - x{i}" for i in stages},
        horizon=3,
    )
    assert one(subject, "final(x14)") == pytest.approx(3**14 * np.exp(-3) / np.prod(stages), rel=1e-6)


def test_values_that_cancel_or_cross_zero():
    subject = model({"x": 1, "v": 0}, {"x": "v", "v": "-x"}, horizon="4*pi")
    assert one(subject, "at(x, pi/2)") == pytest.approx(0, abs=1e-11)
    assert one(subject, "final(x^2 + v^2) - 1") == pytest.approx(0, abs=1e-11)
    path = es.simulate(subject)
    np.testing.assert_allclose(path["x"], np.cos(path["t"]), atol=1e-6)


def test_each_failure_has_its_status_and_disturbs_no_other_row():
    subject = model({"x": 1}, {"x": "a*x^2 - x*cos(k*t) + sqrt(c - t)"}, {"a": 0, "k": 0, "c": 4})
    fine = {"a": 0.1, "k": 1.0, "c": 4.0, "horizon": 1.0}
    faults = {
        "blow_up": {"a": 5},
        "undefined": {"c": 0.5},
        "stiff": {"k": 1e9},
        "nan_input": {"a": np.nan},
        "invalid_input": {"horizon": -1},
    }
    table = es.evaluate(
        subject, pd.DataFrame([fine, *(fine | fault for fault in faults.values()), fine]), {"end": "final(x)"}
    )
    assert list(table["status"]) == ["ok", *faults, "ok"]
    assert table["end"][1:-1].isna().all()
    assert table["end"][0] == table["end"][6] == one(subject, "final(x)", fine)
    with pytest.raises(es.SolveError, match="without bound") as failure:
        es.simulate(subject, {"a": 5})
    assert failure.value.status == "blow_up"


def test_chaos_is_reported_as_inaccurate():
    lorenz = model({"x": 1, "y": 1, "z": 1}, {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})
    assert list(es.evaluate(lorenz, {"horizon": [5, 80]}, {"end": "final(x)"})["status"]) == ["ok", "inaccurate"]


@pytest.mark.parametrize("options", [{}, {"steps": 300}])
def test_a_row_does_not_depend_on_its_lane_block_or_thread(options):
    samples = es.latin_hypercube({"beta": [1e-5, 6e-4], "b": [0, 1], "horizon": [5, 60]}, 101, seed=0)
    whole = es.evaluate("measles-immunity", samples, OUTPUTS, threads=1, **options).drop(columns="sample")
    for rows, threads in (
        (samples.sample(frac=1, random_state=0), 3),
        (samples[:1], 1),
        (samples[4:11], 2),
        (samples[:0], 2),
    ):
        part = es.evaluate("measles-immunity", rows, OUTPUTS, threads=threads, **options)
        assert list(part) == ["sample", *samples, *OUTPUTS, "status"]
        assert list(part["sample"]) == list(range(len(rows)))
        pd.testing.assert_frame_equal(
            part.drop(columns="sample"), whole.loc[rows.index].reset_index(drop=True), check_exact=True
        )


@pytest.mark.parametrize(
    ("samples", "outputs", "options", "message"),
    [
        ({"bta": [1]}, {"x": "r0()"}, {}, 'Did you mean "beta"'),
        ({"beta": [1]}, {"beta": "r0()"}, {}, "collides"),
        ({"beta": [1]}, {"status": "r0()"}, {}, "collides"),
        ({"beta": ["high"]}, {"x": "r0()"}, {}, '"high" in column "beta"'),
        (ONE_ROW, {"x": "I"}, {}, r"final\(I\)"),
        (ONE_ROW, {"x": "peak(final(I))"}, {}, "inside another"),
        (ONE_ROW, {"x": "at(I, 99)"}, {}, "outside the run"),
        (ONE_ROW, {"x": "at(I, S)"}, {}, "changes during the run"),
        (ONE_ROW, {}, {}, "outputs must name"),
        (ONE_ROW, {"x": "r0()"}, {"steps": 10**9}, "steps must be a whole number"),
        (ONE_ROW, {"x": "r0()"}, {"tolerance": 1e-17}, "cannot be reached"),
        (np.ones((2, 2)), {"x": "r0()"}, {}, "DataFrame"),
    ],
)
def test_bad_requests(samples, outputs, options, message):
    with pytest.raises(es.InputError, match=message):
        es.evaluate("measles-seir", samples, outputs, **options)


def test_brief_events_tripped_by_a_state_are_not_stepped_over():
    subject = model({"S": 0.999, "I": 0.001}, {"S": "-0.3*S*I", "I": "0.3*S*I - 0.1*I"}, {"c": 0, "cap": 0}, 365)
    rows = pd.DataFrame({"c": np.linspace(0.1, 0.9, 40), "cap": np.linspace(0.3005, 0.30078, 40)})
    outputs = {
        "band": "integral(ifelse(S > c, ifelse(S < c + 0.002, 1, 0), 0))",
        "over": "integral(ifelse(I > cap, 1, 0))",
    }
    table = es.evaluate(subject, rows, outputs)

    def infected(s):
        return 1 - s + np.log(s / 0.999) / 3

    def days(low, high):
        return quad(lambda s: 1 / (0.3 * s * infected(s)), low, high, epsrel=1e-11)[0]

    np.testing.assert_allclose(table["band"], [days(c, c + 0.002) for c in rows["c"]], rtol=1e-5)
    edges = [[brentq(lambda s, c=c: infected(s) - c, 1 / 3, end) for end in (0.2, 0.5)] for c in rows["cap"]]
    np.testing.assert_allclose(table["over"], [days(*pair) for pair in edges], rtol=1e-5)


def test_a_slight_overshoot_is_a_peak_at_any_tolerance():
    subject = model({"S": 0.999, "I": 0.001}, {"S": "0.35*(1 - S - I) - 0.3*S*I", "I": "0.3*S*I - 0.1*I"}, horizon=365)
    when = dop853(subject, events=lambda t, x: 0.3 * x[0] - 0.1).t_events[0][0]
    assert one(subject, "peak_time(I)", tolerance=1e-3) == pytest.approx(when, rel=1e-2)


def test_a_switch_that_is_never_neared_costs_nothing():
    subject = model({"x": 0.5}, {"x": "-x*max(1, x)*(1 + 0.1*cos(t))"}, horizon=100)
    assert one(subject, "final(x)", tolerance=1e-9) == pytest.approx(0.5 * np.exp(-100 - 0.1 * np.sin(100)), rel=1e-8)


def test_calls_that_differ_only_in_values_times_or_tolerance_each_get_their_own():
    subject = model({"x": 1}, {"x": "-k*x"}, {"k": 1})
    for k, x, times, tolerance in [(1, 2, [0, 1], 1e-3), (3, 5, [0.5, 2, 4], 1e-11), (0.1, 2, [7], 1e-6)]:
        path = es.simulate(subject, {"k": k, "x": x}, times=times, tolerance=tolerance)
        np.testing.assert_allclose(path["x"], x * np.exp(-k * np.array(times)), rtol=tolerance)


def test_a_small_table_is_like_a_large_one_and_shares_nothing():
    subject, outputs = model({"x": 1}, {"x": "-k*x"}, {"k": 1}), {"end": "final(x)"}
    rows = pd.DataFrame({"k": np.linspace(0, 1, 3000)})
    large, few = es.evaluate(subject, rows, outputs), rows[:5].copy()
    small = es.evaluate(subject, few, outputs)
    pd.testing.assert_frame_equal(small, large[:5], check_exact=True)
    small.loc[0, ["k", "status"]] = [9.0, "stiff"]
    small.columns.name = "changed"
    pd.testing.assert_frame_equal(es.evaluate(subject, few, outputs), large[:5], check_exact=True)
