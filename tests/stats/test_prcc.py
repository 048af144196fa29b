import episweep as es
import numpy as np
import pandas as pd
import pytest
from episweep.stats.dominance import cost_effectiveness
from episweep.stats.ranks import unit_ranks
from episweep.stats.significance import replicated_tests
from scipy import stats

PUBLISHED = {
    "beta1": 0.65564141,
    "beta2": 0.57787305,
    "eps1": -0.67496222,
    "eps2": -0.65937154,
    "omega1": -0.54171573,
    "omega2": -0.01142558,
}


def example(rows=300, seed=0):
    random = np.random.default_rng(seed)
    x = pd.DataFrame(random.uniform(size=(rows, 4)), columns=list("abcd"))
    return x, pd.DataFrame({"y": x["a"] ** 2 - x["b"] + 0.3 * x["c"] + random.normal(0, 0.3, rows)})


def test_the_published_tables_3_to_5():
    pairs = es.pairwise_prcc(PUBLISHED, 1000).set_index(["first", "second"])
    printed = {
        ("beta1", "beta2"): [0.00506, 0.005622],
        ("eps1", "eps2"): [0.5314, 0.5314],
        ("eps1", "omega1"): [2.048e-6, 2.925e-6],
        ("eps2", "omega1"): [3.743e-5, 4.678e-5],
    }
    assert len(pairs) == 10
    np.testing.assert_allclose(pairs.loc[list(printed), ["p_value", "p_adjusted"]], list(printed.values()), rtol=3e-4)
    assert (pairs.drop(list(printed))["p_adjusted"] < 1e-100).all()
    assert list(pairs.index[~pairs["different"]]) == [("eps1", "eps2")]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("digits", [1, 12])
def test_equal_to_pingouin_with_and_without_ties(digits):
    import pingouin

    x, y = (table.round(digits) for table in example())
    ours = es.prcc(x, y, test="t").table
    theirs = pd.concat(
        pingouin.partial_corr(x.join(y), name, "y", list(x.columns.drop(name)), method="spearman") for name in x
    )
    np.testing.assert_allclose(ours["prcc"], theirs["r"], atol=1e-10)
    np.testing.assert_allclose(ours["p_value"], theirs.iloc[:, -1], rtol=1e-9)


def test_fisher_intervals_and_adjustment():
    table = es.prcc(*example(), alpha=0.1).table
    assert list(table) == ["output", "parameter", "prcc", "low", "high", "p_value", "p_adjusted", "keep", "n"]
    z, spread = np.arctanh(table["prcc"]), (300 - 4 - 2) ** -0.5
    np.testing.assert_allclose(table[["low", "high"]].T, np.tanh(stats.norm.interval(0.9, z, spread)))
    np.testing.assert_allclose(table["p_value"], 2 * stats.norm.sf(abs(z) / spread))
    np.testing.assert_allclose(table["p_adjusted"], stats.false_discovery_control(table["p_value"]))


def test_monotone_transforms_and_row_order_change_nothing():
    x, y = example()
    shuffled = np.exp(y).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(es.prcc(x**3, shuffled).table, es.prcc(x, y).table)


def test_one_parameter_is_spearman():
    x, y = example()
    result = es.prcc(x[["a"]], y["y"])
    assert result.table["prcc"][0] == pytest.approx(stats.spearmanr(x["a"], y["y"]).statistic)
    assert result.pairwise.empty


def test_failed_rows_are_counted_for_each_output():
    x, y = example()
    y["gappy"] = y["y"].mask(y.index < 30)
    with pytest.warns(es.EpisweepWarning, match='30 of 300 rows have no finite "gappy"'):
        table = es.prcc(x, y).table
    assert table["n"].tolist() == [300] * 4 + [270] * 4
    np.testing.assert_allclose(table["prcc"][4:], es.prcc(x[30:], y["y"][30:]).table["prcc"])


def test_degenerate_columns_are_named():
    x, y = example()
    with pytest.warns(es.EpisweepWarning, match='input "k" is constant'):
        table = es.prcc(x.assign(k=1), y).table
    pd.testing.assert_frame_equal(table[:4], es.prcc(x, y).table)
    with pytest.warns(es.EpisweepWarning, match='output "y" is constant'):
        assert es.prcc(x, y * 0).table["prcc"].isna().all()
    with pytest.warns(es.EpisweepWarning, match='"copy" ranks exactly as "b"'):
        np.testing.assert_array_equal(es.prcc(x, {"copy": -x["b"]}).table["prcc"], [np.nan, -1, np.nan, np.nan])
    with pytest.raises(es.InputError, match='"a" and "twin" are collinear'):
        es.prcc(x.assign(twin=x["a"] ** 2), y)
    with pytest.raises(es.InputError, match='"y" has 6 usable rows'):
        es.prcc(x[:6], y[:6])


@pytest.mark.parametrize("shape", [lambda x: (x["a"] - 0.4) ** 2 + 0.1 * x["b"], lambda x: x["a"] * (x["b"] - 0.5)])
def test_a_warning_where_the_output_is_not_monotone(shape):
    x, _ = example(500)
    with pytest.warns(es.EpisweepWarning, match='not monotone in "a",'):
        es.prcc(x, {"y": shape(x)})


@pytest.mark.parametrize("rows", [100, 1000, 30_000])
def test_no_warning_where_it_is_monotone(rows):
    x, _ = example(rows)
    a, b, c, d = x.to_numpy().T
    outputs = {
        "product": a * b * c,
        "ratio": a / (b + c),
        "floor": np.maximum(a - b + 0.2 * c, 0.1),
        "least": np.minimum(a, d) + 0.01 * b,
    }
    assert es.prcc(x, outputs).table["prcc"].notna().all()


@pytest.mark.long
def test_replicates_reject_equal_coefficients_at_about_the_nominal_rate():
    trials, designs, rows = 500, 6, 60
    x = es.latin_hypercube(dict.fromkeys("abc", (0, 1)), rows, seed=0, replicates=trials * designs)
    y = np.exp(x["a"]) + np.exp(x["b"]) + x["c"]
    rejected = 0
    for block in np.split(np.arange(len(x)), trials):
        pairs = es.prcc(x.iloc[block], y.iloc[block], replicates=designs).pairwise
        rejected += pairs.set_index(["first", "second"])["p_value"]["a", "b"] < 0.05
    assert 0.02 <= rejected / trials <= 0.08


def test_replicated_tests_are_students():
    r = np.random.default_rng(0).normal([0.5, 0.6], 0.05, (7, 2))
    table, pairs = replicated_tests(["a", "b"], r, 700, 0.05)
    single = stats.ttest_1samp(np.arctanh(r), 0)
    np.testing.assert_allclose(table[["low", "high"]].T, np.tanh(single.confidence_interval()))
    assert pairs["p_value"][0] == pytest.approx(stats.ttest_rel(*np.arctanh(r).T).pvalue)


def test_dominance_and_ratios_of_a_worked_example():
    table = cost_effectiveness(
        burden=np.array([100, 90, 85, 70, 75, 70, 60.0]), cost=np.array([0, 10, 40, 70, 80, 70, 170.0])
    )
    assert table["dominance"].tolist() == ["none", "none", "extended", "none", "strong", "strong", "none"]
    np.testing.assert_allclose(table["icer"], [np.nan, 1, np.nan, 3, np.nan, np.nan, 10])
    np.testing.assert_allclose(table["acer"], [np.nan, 1, 40 / 15, 70 / 30, 80 / 25, 70 / 30, 170 / 40])


def test_rows_with_other_labels_draw_a_warning():
    x, y = example()
    with pytest.warns(es.EpisweepWarning, match="paired by position"):
        es.prcc(x[:-1], y[1:])


@pytest.mark.parametrize("seed", range(4))
def test_ranks_tell_apart_values_that_differ_in_their_last_bits(seed):
    random = np.random.default_rng(seed)
    centres = random.choice([-1e300, -2.5, -1e-310, -0.0, 0.0, 1e-310, 1.0, 3e8], 3000)
    near = centres * (1 + 2.0**-52 * random.integers(0, 5000, 3000))
    for values in (near, random.normal(size=3000), np.r_[random.uniform(size=3000), 0.0, -0.0]):
        centred = stats.rankdata(values) - (len(values) + 1) / 2
        np.testing.assert_allclose(unit_ranks(values), centred / np.linalg.norm(centred), atol=1e-15)
