"""Constrained optima and their prices, against closed forms and CasADi."""

import math
from pathlib import Path

import episweep as es
import numpy as np
import pandas as pd
import pytest
from lockdowns import flattened, lockdown
from problems import problem
from truth import one

from scripts.checks.policies.shooting import Shooting, constrained_values

CASES = Path(__file__).with_name("cases")
# By IPOPT, or in closed form.
REFERENCES = {
    "lockdown-budget": (0.5949025, 0.013425),
    "flatten-curve": (2.338063, 63.68),
    "seir-doses": (33.66626, 0.07249),
    "eradication-time": (2.4500445, 0.4066),
    "target": (2 / (math.e**2 - 1), -1.7018),
}
PRICED = {"J": "objective()", **{name: f"price({name})" for name in ("budget", "beds", "spared")}}


@pytest.mark.parametrize(
    "name", [name if name == "seir-doses" else pytest.param(name, marks=pytest.mark.long) for name in REFERENCES]
)
def test_reference_problems(name):
    model, (objective, price) = es.load_model(CASES / f"{name}.toml"), REFERENCES[name]
    solution = es.optimize(model)
    [(constraint, found)] = solution.constraints.iterrows()
    assert solution.objective == pytest.approx(objective, rel=2e-5)
    assert found["price"] == pytest.approx(price, rel=0.02)
    true = constrained_values(model, {}, solution.table)
    assert true["objective"] == pytest.approx(objective, rel=2e-5)
    # The one bound of 0 is on a state of size 1.
    assert true[constraint] == pytest.approx(found["bound"], abs=2e-5 * (abs(found["bound"]) or 1))


def test_a_budget_is_spent_in_one_block():
    solution = es.optimize(lockdown(cases=1, days=10))
    assert solution.objective == pytest.approx(0.5949025, rel=1e-5)
    assert list(solution.constraints["price"]) == pytest.approx([0.013425, 0, 0], rel=0.005, abs=0)
    closed = solution.table.query("u > 0.25")["t"]
    assert [closed.min(), closed.max()] == pytest.approx([14.18, 34.18], abs=0.05)


def test_a_sweep_over_a_cap_follows_the_closed_form_and_its_slope():
    rows = es.latin_hypercube({"capacity": [0.06, 0.12], "beta": [0.46, 0.53]}, 12, seed=2)
    table = es.evaluate(lockdown(linear=1), rows, PRICED, optimal=True)
    exact = np.vectorize(flattened)
    slopes = (exact(rows["capacity"] - 1e-6, rows["beta"]) - exact(rows["capacity"] + 1e-6, rows["beta"])) / 2e-6
    np.testing.assert_allclose(table["J"], exact(rows["capacity"], rows["beta"]), rtol=1e-4)
    np.testing.assert_allclose(table["beds"], slopes, rtol=1e-3)
    assert (table[["budget", "spared"]] == 0).all(axis=None)


def test_a_cap_holds_between_the_nodes_and_the_adjoint_is_the_worth_of_a_case():
    model = lockdown(linear=1, capacity=0.1)
    solution = es.optimize(model)
    assert constrained_values(model, {}, solution.table)["beds"] == pytest.approx(0.1, rel=1e-5)
    costs = es.evaluate(model, {"I": [0.0099, 0.0101]}, {"J": "objective()"}, optimal=True, tolerance=1e-7)["J"]
    assert solution.table["adjoint_I"][0] == pytest.approx((costs[1] - costs[0]) / 0.0002, rel=2e-3)


@pytest.mark.parametrize(
    ("values", "binding"),
    [
        ({"square": 1, "least": 0.4}, ["spared"]),
        ({"square": 1, "cases": 30, "days": 9, "capacity": 0.05}, ["budget", "beds"]),
    ],
)
def test_a_terminal_inequality_and_several_constraints_at_once(values, binding):
    model = lockdown(**values)
    solution, reference = es.optimize(model), Shooting(model, [], 400).solve([{}])
    assert solution.objective == pytest.approx(reference.objective, rel=5e-5)
    prices = solution.constraints["price"]
    assert list(prices.index[prices > 0]) == binding
    assert list(prices[binding]) == pytest.approx([reference.prices[name] for name in binding], rel=0.01)


def test_a_weekly_schedule_under_a_cap():
    model = lockdown({"every": 7}, linear=1, capacity=0.1)
    solution, direct = es.optimize(model), Shooting(model, [], 14, 120)
    assert solution.objective == pytest.approx(direct.mended({}, direct.solve([{}])), rel=5e-5)
    table = solution.table[:-1]
    assert table.groupby((table["t"] + 1e-11) // 7)["u"].nunique().max() == 1
    assert constrained_values(model, {}, solution.table)["beds"] == pytest.approx(0.1, rel=1e-5)


def test_the_best_constant_control_is_the_least_that_keeps_the_cap():
    solution = es.optimize(lockdown(linear=1, capacity=0.1), constant=True)
    [u] = solution.table["u"].unique()
    herd = 0.25 / (0.5 * (1 - u))
    assert 1 - herd + herd * math.log(herd / 0.99) == pytest.approx(0.1, rel=1e-4)


def test_a_bound_that_leaves_little_or_no_room_has_its_price():
    """The first day of lockdown is spent when it does most, and then the gain is linear in it."""
    model = lockdown(cases=1)
    table = es.evaluate(model, {"days": [0, 1e-4, 0.02]}, PRICED, optimal=True)
    slope = (one(model, "objective()") - one(model, "objective()", {"days": 0.02}, optimal=True, tolerance=1e-8)) / 0.02
    np.testing.assert_allclose(table["budget"], slope, rtol=2e-3)


def test_what_cannot_be_met_is_infeasible_and_disturbs_no_other_row():
    """Under full lockdown, beta = 0.8 still gives a peak of 0.0875."""
    model, herd = lockdown(linear=1, beta=0.8), 0.25 / 0.4
    least = 1 - herd + herd * math.log(herd / 0.99)
    rows = pd.DataFrame({"capacity": [0.005, 0.5 * least, 0.99 * least, 1.01 * least, 0.2]})
    table = es.evaluate(model, rows, {"J": "objective()"}, optimal=True)
    assert list(table["status"]) == ["infeasible"] * 3 + ["ok"] * 2
    shuffled = es.evaluate(model, rows[:1:-1], {"J": "objective()"}, optimal=True)
    np.testing.assert_array_equal(shuffled["J"], table["J"][:1:-1])
    with pytest.raises(es.SolveError, match=rf'"beds" comes to {least:.3g}\d?, and must be <= 0.05\b') as caught:
        es.optimize(model, {"capacity": 0.05})
    assert caught.value.status == "infeasible"


def test_strategies_that_break_a_constraint_are_not_ranked():
    model = lockdown(linear=1, capacity=0.1)
    table = es.compare_strategies(model, burden="final(0.99 - S)", cost="u").set_index("strategy")
    assert list(table["status"]) == ["infeasible", "ok"]
    assert table.loc["none", "burden"] == pytest.approx(one(model, "final(0.99 - S)"), rel=1e-5)
    assert table.loc["u", "cost"] == pytest.approx(flattened(0.1), rel=1e-4)
    assert pd.isna(table.loc["none", "dominance"]) and table.loc["u", "dominance"] == "none"


def cart(**more):
    content = problem({"x": "-distance", "v": 0}, {"x": "v", "v": "u"}, {"u": [-1, 1]}, {"output": "horizon"})
    content |= {"parameters": {"distance": 1}, "constraints": {"there": "final(x) == 0", "still": "final(v) == 0"}}
    return es.Model.from_dict(content | {"start": 3, "horizon": [3, 13]} | more)


def test_a_free_horizon_with_terminal_equalities():
    """Full thrust and then full braking take 2 sqrt(distance)."""
    solution = es.optimize(cart())
    assert [solution.objective, solution.horizon, solution.table["t"].iloc[-1]] == pytest.approx([5, 5, 5], rel=1e-5)
    assert list(solution.constraints["price"]) == pytest.approx([-1, 1], rel=0.01)
    assert es.optimize(cart(), guess=solution, starts=1).horizon == pytest.approx(5, rel=1e-5)
    outputs = {"end": "horizon", "halfway": "at(x, 4.5)"}
    table = es.evaluate(cart(), {"distance": [0.25, 2.25, 16, 30]}, outputs, optimal=True)
    assert list(table["status"]) == ["invalid_input", "ok", "ok", "infeasible"]
    np.testing.assert_allclose(table.loc[1:2, list(outputs)], [[6, -1.125], [11, -14.875]], rtol=1e-3)
    with pytest.raises(es.SolveError, match="infeasible"):
        es.optimize(cart(), {"horizon": 4.9})


def filling(**more):
    content = problem({"x": 0}, {"x": "pace*u"}, {"u": {"bounds": [0, "inf"], "from": 1, "until": 3}}, {}, horizon=4)
    content |= {
        "parameters": {"pace": 1, "wanted": 1},
        "objective": {"output": "-peak(u*pace) - integral(u^2)", "sense": "max"},
    }
    return es.Model.from_dict(content | {"constraints": {"filled": "at(x, 2) >= wanted"}} | more)


def test_a_window_a_time_a_least_peak_and_no_bound():
    """The only way to fill it by t = 2 with a level flow is from t = 1 on."""
    wanted = np.array([0.5, 3000])
    table = es.evaluate(filling(), {"wanted": wanted}, {"J": "objective()", "price": "price(filled)"}, optimal=True)
    np.testing.assert_allclose(table["J"], -wanted - wanted**2, rtol=1e-4)
    np.testing.assert_allclose(table["price"], 1 + 2 * wanted, rtol=1e-3)
    path = es.optimize(filling()).table
    assert (path.query("t < 0.999 or t > 3")["u"] == 0).all()
    assert one(filling(), "final(x)", {"u": 2}) == pytest.approx(4)


def test_each_scenario_has_its_own_peak():
    """The slowest sets the flow, and the mean of the peaks is that times the mean pace."""
    pace = np.linspace(0.5, 2, 11)
    assert es.optimize(filling(), scenarios={"pace": pace}).objective == pytest.approx(-2 * pace.mean() - 4, rel=1e-4)


@pytest.mark.long
def test_the_least_peak_that_a_budget_buys():
    """It is the cap whose least lockdown is that budget."""
    model = es.Model.from_dict(lockdown().to_dict() | {"objective": {"output": "peak(I)"}})
    solution = es.optimize(model, {"days": flattened(0.08)})
    assert solution.objective == pytest.approx(0.08, rel=2e-5)
    assert solution.constraints["price"]["budget"] == pytest.approx(
        2e-6 / (flattened(0.079999) - flattened(0.080001)), rel=0.01
    )


def test_controls_without_bounds():
    def free(running):
        return es.Model.from_dict(
            problem({"x": "x0"}, {"x": "u"}, {"u": [-math.inf, math.inf]}, {"running": running}, parameters={"x0": 1})
        )

    sizes = np.array([1e-3, 1, 1e6])
    table = es.evaluate(free("x^2 + u^2"), {"x0": sizes}, {"J": "objective()"}, optimal=True)
    np.testing.assert_allclose(table["J"], sizes**2 * math.tanh(1), rtol=1e-4)
    with pytest.raises(es.SolveError, match=r'"u" reaches .* no optimum'):
        es.optimize(free("x + 0*x0"))
