"""Branches of equilibria and their bifurcations, against closed forms and SciPy."""

import episweep as es
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar


def model(states, parameters, equations, new, **more):
    infection = {"compartments": more.pop("compartments", list(new)), "new": new, **more.pop("infection", {})}
    content = {"states": states, "parameters": parameters, "equations": equations, "infection": infection}
    return es.Model.from_dict(content | more)


# Kribs-Zaleta and Velasco-Hernández (2000). The population is conserved, and C only counts.
LEAKY = model(
    {"S": 0.99, "V": 0, "I": 0.01, "C": 0},
    {"beta": 5, "sigma": 0.1, "phi": 0.5, "theta": 0.02, "c": 1},
    {
        "S": "-beta*S*I - phi*S + theta*V + c*I",
        "V": "phi*S - theta*V - sigma*beta*V*I",
        "I": "beta*(S + sigma*V)*I - c*I",
        "C": "beta*S*I",
    },
    {"I": "beta*(S + sigma*V)*I"},
    infection={"disease_free": {"S": "theta/(theta + phi)", "V": "phi/(theta + phi)"}},
)
# Zhang and Liu (2008).
TREATED = model(
    {"S": 900, "I": 10, "R": 0},
    {"beta": 0.001, "A": 100, "d": 0.1, "g": 0.2, "r": 2, "alpha": 0.1},
    {"S": "A - d*S - beta*S*I", "I": "beta*S*I - (d + g)*I - r*I/(1 + alpha*I)", "R": "g*I + r*I/(1 + alpha*I) - d*R"},
    {"I": "beta*S*I"},
)
# Feng, Castillo-Chavez and Capurro (2000).
REINFECTION = model(
    {"S": 0.9, "E": 0.1, "I": 0.001},
    {"beta": 10, "p": 0.4, "k": 0.005, "mu": 0.016, "r": 2},
    {
        "S": "mu - beta*S*I - mu*S + r*I",
        "E": "beta*S*I - p*beta*E*I - (mu + k)*E",
        "I": "p*beta*E*I + k*E - (mu + r)*I",
    },
    {"E": "beta*S*I"},
    compartments=["E", "I"],
)
STRAINS = model(
    {"S": 0.98, "I": 0.01, "J": 0.01},
    {"b": 2, "c": 3, "mu": 0.1, "s": 0.5},
    {"S": "mu - mu*S - b*S*I - c*S*J", "I": "b*S*I - I + s*I*J", "J": "c*S*J - J - s*I*J"},
    {"I": "b*S*I", "J": "c*S*J"},
)


def points(table, kind, name):
    return np.unique(table.loc[table["point"] == kind, name])


def least(function, low, high):
    return minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-12}).fun


def leaky_beta(prevalence):
    def excess(beta):
        vaccinated = 0.5 * (1 - prevalence) / (0.52 + 0.1 * beta * prevalence)
        return beta * (1 - prevalence - 0.9 * vaccinated) - 1

    return brentq(excess, 0.1, 1e3, xtol=1e-14)


def treated_beta(infected):
    loss = 0.3 + 2 / (1 + 0.1 * infected)
    return 0.1 * loss / (100 - loss * infected)


def reinfection_beta(infected):
    def excess(beta):
        exposed = 2.016 * infected / (0.4 * beta * infected + 0.005)
        return beta * (1 - exposed - infected) * infected - 0.016 * exposed - 2.016 * infected

    return brentq(excess, 1, 1e3, xtol=1e-14)


@pytest.mark.parametrize(
    ("which", "bracket", "beta_at", "most", "threshold"),
    [
        (LEAKY, [0, 12], leaky_beta, 0.8, 0.52 / 0.07),
        (TREATED, [1e-4, 1e-2], treated_beta, 200, 2.3e-3),
        (REINFECTION, [1, 12], reinfection_beta, 0.1, 2.016 * 0.021 / 0.005),
    ],
    ids=["leaky vaccine", "saturating treatment", "reinfection"],
)
def test_backward_bifurcations(which, bracket, beta_at, most, threshold):
    table, fold = es.bifurcation(which, "beta", bracket), least(beta_at, 1e-6, most)
    assert list(table) == ["branch", "beta", "R0", *which.states, "kind", "stable", "point"]
    assert points(table, "transcritical", "beta") == pytest.approx([threshold], rel=1e-9)
    assert points(table, "fold", "beta") == pytest.approx([fold], rel=1e-9)
    [found] = table.attrs["thresholds"]
    assert (found["direction"], found["fold_R0"]) == ("backward", pytest.approx(fold / threshold, rel=1e-9))
    free, endemic = (rows for _, rows in table[table["point"] == ""].groupby("branch"))
    assert (free["stable"] == (free["R0"] < 1)).all()
    np.testing.assert_allclose(endemic["beta"], endemic["I"].map(beta_at), rtol=1e-8)
    assert not endemic.loc[endemic["I"] < table.loc[table["point"] == "fold", "I"].item(), "stable"].any()
    assert endemic.loc[endemic["I"].idxmax(), ["beta", "stable"]].tolist() == [bracket[1], True]


@pytest.mark.parametrize(("alpha", "direction"), [(0.1, "backward"), (0.001, "forward")])
def test_the_coefficients_of_castillo_chavez_and_song(alpha, direction):
    [found] = es.bifurcation(TREATED, "beta", [1e-3, 4e-3], {"alpha": alpha}).attrs["thresholds"]
    assert [found["a"], found["b"]] == pytest.approx([2 * (2 * alpha - 2.3e-3 * 2.3 / 0.1), 1000], rel=1e-7)
    assert found["direction"] == direction


@pytest.mark.parametrize(
    ("equations", "infection", "a"),
    [
        ({"S": "0.02 - b*S*I/(S + I + R) - 0.02*S", "I": "b*S*I/(S + I + R) - 1.02*I", "R": "I - 0.02*R"}, {}, -104.04),
        ({"S": "0.03*R - b*S*I", "I": "b*S*I - I", "R": "I - 0.03*R"}, {"disease_free": {"S": 1}}, -2 * (1 + 1 / 0.03)),
        ({"I": "b*(1 - I)*I - I"}, {}, -2),
    ],
    ids=["shares of a sum", "closed", "all infected"],
)
def test_the_coefficient_a_follows_every_state(equations, infection, a):
    states, new = {name: {"S": 0.99, "I": 0.01}.get(name, 0) for name in equations}, equations["I"].rpartition(" - ")[0]
    table = es.bifurcation(model(states, {"b": 2}, equations, {"I": new}, infection=infection), "b", [0.5, 30])
    assert table.attrs["thresholds"][0]["a"] == pytest.approx(a, rel=1e-9)


def test_a_branch_that_ends_on_two_others_is_found_once():
    equations = {"S": "0.02*(1 - S) - b*S*(I1 + J1) - 2*S*(I2 + J2)"}
    new = {}
    for own, other, rate, rival in ((1, 2, "b", "2"), (2, 1, "2", "b")):
        new |= {f"I{own}": f"{rate}*S*(I{own} + J{own})", f"J{own}": f"0.5*{rate}*R{other}*(I{own} + J{own})"}
        equations[f"R{own}"] = f"I{own} - 0.5*{rival}*R{own}*(I{other} + J{other}) - 0.02*R{own}"
    equations |= {name: f"{gain} - 1.02*{name}" for name, gain in new.items()} | {"R": "J1 + J2 - 0.02*R"}
    states = dict.fromkeys(equations, 0) | {"S": 0.98, "I1": 0.01, "I2": 0.01}
    assert es.bifurcation(model(states, {"b": 3}, equations, new), "b", [0, 50])["branch"].nunique() == 4


def test_a_hopf_point_equals_a_search_of_eigenvalues():
    def growth(infected):
        beta = 0.1 * (loss := 0.3 + 8 / (1 + 0.02 * infected)) / (1000 - loss * infected)
        slopes = [[-0.1 - beta * infected, -loss], [beta * infected, 0.16 * infected / (1 + 0.02 * infected) ** 2]]
        return np.linalg.eigvals(slopes).real.max(), beta

    table = es.bifurcation(TREATED, "beta", [1e-5, 2e-3], {"A": 1000, "r": 8, "alpha": 0.02})
    assert points(table, "hopf", "beta") == pytest.approx(
        [growth(brentq(lambda i: growth(i)[0], 700, 1900))[1]], rel=1e-9
    )


def test_two_strains_meet_on_a_branch_with_both():
    table = es.bifurcation(STRAINS, "b", [0.5, 4])
    # The first invades the second where b/c + s*J = 1, and the second the first where c/b - s*I = 1.
    meetings = [1, 3 * (1 - 0.05 * (1 - 1 / 3)), (3 + 0.05) / (1 + 0.05)]
    assert points(table, "transcritical", "b") == pytest.approx(sorted(meetings), rel=1e-9)
    assert table["branch"].nunique() == 4
    both = table[(table["I"] > 0) & (table["J"] > 0)]
    assert both["b"].between(min(meetings[1:]), max(meetings[1:])).all() and len(both) > 5


def test_a_state_may_vanish_at_the_end_of_the_bracket():
    table = es.bifurcation("measles-immunity", "b", [0, 1])
    assert table.loc[table["kind"] == "disease-free", "b"].min() < 1e-6
    assert points(table, "transcritical", "b") == pytest.approx(
        [es.threshold("measles-immunity", "b", [0, 1])], rel=1e-10
    )


def test_what_has_no_diagram_is_said_plainly():
    with pytest.warns(es.EpisweepWarning, match="no bifurcation with beta from 0.01 to 0.02"):
        assert set(es.bifurcation(TREATED, "beta", [0.01, 0.02])["kind"]) == {"disease-free", "endemic"}
    closed = model(
        {"S": 1, "I": 0.01},
        {"b": 2},
        {"S": "-b*S*I", "I": "b*S*I - I"},
        {"I": "b*S*I"},
        infection={"disease_free": {"S": 1}},
    )
    with pytest.raises(es.InputError, match="continuum of equilibria"):
        es.bifurcation(closed, "b", [0, 3])
    growing = model(
        {"S": 1, "I": 0.01},
        {"b": 2},
        {"S": "S + 2*I - b*S*I/(S + I)", "I": "b*S*I/(S + I) - I"},
        {"I": "b*S*I/(S + I)"},
    )
    with pytest.raises(es.InputError, match="no equilibria that could be found"):
        es.bifurcation(growing, "b", [0, 3])
    with pytest.raises(es.InputError, match="must be a parameter or a control"):
        es.bifurcation(TREATED, "S", [1, 3])


def test_endemic_is_where_the_rows_own_run_goes():
    rows = es.latin_hypercube({"beta": [1, 9], "I": [0.001, 0.6]}, 60, seed=1)
    found = es.evaluate(
        LEAKY, rows.assign(S=0, V=1 - rows["I"]), {"rest": "endemic(I)", "late": "final(I)"}, values={"horizon": 3e3}
    )
    np.testing.assert_allclose(found["rest"], found["late"], atol=1e-6)
    bistable = found[found["beta"].between(least(leaky_beta, 1e-6, 0.8), 0.52 / 0.07)]
    assert (bistable["rest"] == 0).any() and (bistable["rest"] > 0).any()
    endemic = found[found["rest"] > 0]
    np.testing.assert_allclose(endemic["rest"].map(leaky_beta), endemic["beta"], rtol=1e-6)


def test_a_cycle_gets_a_status_and_an_absent_strain_stays_absent():
    cycling = model(
        {"S": 0.5, "I": 0.1},
        {"K": 2},
        {"S": "S*(1 - S/K) - 3*S*I/(1 + S)", "I": "3*S*I/(1 + S) - I"},
        {"I": "3*S*I/(1 + S)"},
    )
    found = es.evaluate(cycling, {"K": [0.4, 1.9, 2.1, 4]}, {"rest": "endemic(S)"})
    assert found["status"].tolist() == ["ok", "ok", "no_equilibrium", "no_equilibrium"]
    np.testing.assert_allclose(found["rest"], [0.4, 0.5, np.nan, np.nan], rtol=1e-10)
    found = es.evaluate(STRAINS, {"J": [0, 1e-9]}, {"rest": "endemic(S)"})
    np.testing.assert_allclose(found["rest"], [1 / 2, 1 / 3], rtol=1e-10)


def test_endemic_of_a_closed_epidemic_is_its_final_size():
    closed = model({"S": 0.99, "I": 0.01}, {"b": 2}, {"S": "-b*S*I", "I": "b*S*I - I"}, {"I": "b*S*I"})
    left = es.evaluate(closed, {"b": [0.5, 2, 6]}, {"left": "endemic(S)"})
    np.testing.assert_allclose(np.log(left["left"] / 0.99), left["b"] * (left["left"] - 1), rtol=1e-6)
