import episweep as es
import numpy as np
import pandas as pd
import pytest
from scipy import stats

DISTRIBUTIONS = [
    ([2, 5], lambda x: (x - 2) / 3),
    ({"distribution": "loguniform", "low": 0.01, "high": 100}, lambda x: np.log10(100 * x) / 4),
    (
        {"distribution": "triangular", "low": 10, "mode": 12, "high": 20},
        lambda x: np.where(x < 12, (x - 10) ** 2 / 20, 1 - (20 - x) ** 2 / 80),
    ),
    ({"distribution": "normal", "mean": 3, "sd": 2}, lambda x: stats.norm.cdf((x - 3) / 2)),
    ({"distribution": "truncnormal", "mean": 3, "sd": 2, "low": 3}, lambda x: 2 * stats.norm.cdf((x - 3) / 2) - 1),
    ({"distribution": "lognormal", "meanlog": 1, "sdlog": 0.5}, lambda x: stats.norm.cdf((np.log(x) - 1) / 0.5)),
    ({"distribution": "beta", "a": 2, "b": 1, "high": 4}, lambda x: (x / 4) ** 2),
    ({"distribution": "gamma", "shape": 2, "scale": 3}, lambda x: 1 - np.exp(-x / 3) * (1 + x / 3)),
]


@pytest.mark.parametrize(("written", "share_below"), DISTRIBUTIONS)
def test_each_stratum_holds_one_sample(written, share_below):
    column = es.latin_hypercube({"x": written, "y": [0, 1]}, 200, seed=5)["x"]
    assert sorted((200 * share_below(column)).astype(int)) == list(range(200))


def test_a_large_hypercube_is_stratified_and_uncorrelated():
    design = es.latin_hypercube({"x": [0, 1], "y": [0, 1]}, 300_000, seed=0)
    np.testing.assert_array_equal(
        np.sort((design.to_numpy() * 300_000).astype(int), axis=0).T, [np.arange(300_000)] * 2
    )
    assert abs(design.corr().iloc[0, 1]) < 0.01


def test_a_seed_fixes_the_design_and_replicates_differ():
    ranges = {"x": [0, 1]}
    first = es.latin_hypercube(ranges, 20, seed=0)
    pd.testing.assert_frame_equal(es.latin_hypercube(ranges, 20, seed=0), first)
    assert ranges == {"x": [0, 1]}
    assert not first.equals(es.latin_hypercube(ranges, 20, seed=1))
    three = es.latin_hypercube(ranges, 20, seed=0, replicates=3)["x"]
    assert three.is_unique
    assert list(three[:20]) == list(first["x"])


def test_a_grid_crosses_its_axes():
    table = es.grid({"a": np.array([1, 2]), "b": {"from": 1, "to": 100, "points": 3, "log": True}})
    np.testing.assert_allclose(table, [[1, 1], [1, 10], [1, 100], [2, 1], [2, 10], [2, 100]])
    with pytest.raises(es.InputError, match="more than the limit"):
        es.grid({name: range(1000) for name in "abcd"})


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ([2, 1], "reversed"),
        ([1, 2, 3], "3 entries"),
        ({"distribution": "lognorm"}, 'Did you mean "lognormal"'),
        ({"distribution": "lognormal", "mean": 1, "sd": 1}, "meanlog"),
        ({"distribution": "loguniform", "low": 0, "high": 1}, "low must be positive"),
        ({"distribution": "triangular", "low": 10, "mode": 0.5, "high": 20}, "not a share"),
        ({"distribution": "normal", "mean": 0}, 'lacks "sd"'),
    ],
)
def test_bad_ranges(written, message):
    with pytest.raises(es.InputError, match=rf"ranges\.x.*{message}"):
        es.latin_hypercube({"x": written}, 10, seed=0)
