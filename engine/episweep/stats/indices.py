"""Sobol and Morris indices through SALib. Designs are drawn on the unit cube, then mapped to the ranges."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from episweep.errors import InputError, quoted, warn
from episweep.stats.crossing import Factor
from episweep.stats.designs import unit_problem
from episweep.stats.distributions import Quantile

METHODS = ("sobol", "morris")
_LEVELS = 8


def rows_per_sample(method: str, inputs: int) -> int:
    return inputs + (2 if method == "sobol" else 1)


def unit_design(method: str, names: list[str], n: int, seed: int) -> np.ndarray:
    from SALib.sample import morris, sobol

    if method == "morris":
        return morris.sample(unit_problem(names), n, num_levels=_LEVELS, seed=seed)
    with warnings.catch_warnings():
        # Sizes that are not powers of 2 converge a little more slowly, which the intervals show.
        warnings.filterwarnings("ignore", message=".*balance properties")
        return sobol.sample(unit_problem(names), n, calc_second_order=False, seed=seed)


def index_design(method: str, spreads: Mapping[str, Quantile], n: int, seed: int) -> Factor:
    shares = unit_design(method, list(spreads), n, seed)
    if method == "morris":
        # The middles of equally likely strata, since the ends of an unbounded range are infinite.
        shares = (shares * (_LEVELS - 1) + 0.5) / _LEVELS
    return Factor({name: spread(shares[:, j]) for j, (name, spread) in enumerate(spreads.items())}, len(shares))


def indices(method: str, names: list[str], outputs: pd.DataFrame, seed: int, alpha: float) -> pd.DataFrame:
    """`outputs` has the rows of `index_design`, in order."""
    block = rows_per_sample(method, len(names))
    shares = unit_design(method, names, len(outputs) // block, seed) if method == "morris" else None
    tables = []
    for output in outputs:
        y = outputs[output].to_numpy()
        whole = np.repeat(np.isfinite(y).reshape(-1, block).all(axis=1), block)
        if whole.sum() < 2 * block:
            raise InputError(
                f"Too few rows have a value of {quoted(output)} for {method} indices. See why they failed."
            )
        if not whole.all():
            warn(
                f"{np.sum(~np.isfinite(y)):,} rows have no finite {quoted(output)}; they and the rows paired with them "
                f"({np.sum(~whole):,} in all) are left out, which can bias its {method} indices."
            )
        constant = np.ptp(y[whole]) <= 1e-11 * np.abs(y[whole]).max()
        if constant:
            warn(f"The output {quoted(output)} is constant to rounding, so its {method} indices are NaN.")
        with warnings.catch_warnings(action="ignore" if constant else None):
            columns = _analysed(names, None if shares is None else shares[whole], y[whole], seed, alpha)
        table = pd.DataFrame(columns) * (np.nan if constant else 1)
        tables.append(
            table.assign(output=output, parameter=names, n=whole.sum())[["output", "parameter", *columns, "n"]]
        )
    return pd.concat(tables, ignore_index=True)


def _analysed(
    names: list[str], shares: np.ndarray | None, y: np.ndarray, seed: int, alpha: float
) -> dict[str, np.ndarray]:
    from SALib.analyze import morris, sobol

    def with_interval(label: str, key: str) -> dict[str, np.ndarray]:
        value, margin = (np.asarray(found[part], float) for part in (key, f"{key}_conf"))
        return {label: value, f"{label}_low": value - margin, f"{label}_high": value + margin}

    # SALib's bootstrap takes a seed of 0 for none.
    options = {"conf_level": 1 - alpha, "seed": seed % 2**31 + 1}
    if shares is None:
        found = sobol.analyze(unit_problem(names), y, calc_second_order=False, **options)
        return with_interval("first_order", "S1") | with_interval("total", "ST")
    found = morris.analyze(unit_problem(names), shares, y, num_levels=_LEVELS, **options)
    return {"mu": np.asarray(found["mu"]), **with_interval("mu_star", "mu_star"), "sigma": np.asarray(found["sigma"])}
