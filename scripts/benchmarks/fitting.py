"""Fits and posteriors of the boarding-school counts against the usual tools, and a fit of nine unknowns."""

import tempfile
import tomllib
import warnings
from functools import partial
from pathlib import Path

import emcee
import episweep as es
import numpy as np
import pandas as pd
import roadrunner
from arviz_stats.base import array_stats
from episweep.model.conversion import convert
from scipy import optimize, special, stats
from scipy.integrate import odeint

from scripts.benchmarks.timing import best_times, duration, one_core, seconds, table, times

STUDY = tomllib.loads((Path(__file__).parents[2] / "analyses" / "boarding-school.toml").read_text())["fits"][
    "influenza"
]
DATA = pd.DataFrame(STUDY["data"])
COUNTS, TIMES = DATA["in_bed"].to_numpy(float), np.arange(15.0)
RANGES = {"beta": [0.1, 10], "gamma": [0.05, 5], "size": [0.01, 1e6]}
BOX, STARTS, RESTARTS, THRESHOLD = np.log(list(RANGES.values())), 32, 7, stats.chi2.ppf(0.95, 1) / 2
DRAWS = 20_000
_LOG_FACTORIALS = special.gammaln(COUNTS + 1).sum()


def log_likelihood(means: np.ndarray, size: float) -> float:
    means = np.maximum(means, 1e-30)
    terms = special.gammaln(COUNTS + size) + COUNTS * np.log(means / size) - (COUNTS + size) * np.log1p(means / size)
    return terms.sum() - len(COUNTS) * special.gammaln(size) - _LOG_FACTORIALS


def our_fit() -> es.Fit:
    observe = {"in_bed": {"level": "I", "noise": "negbin", "size": "size"}}
    return es.fit("boarding-school", DATA, observe, RANGES, time="day", outputs={"R0": "r0()"}, starts=STARTS)


class PeerFit:
    """L-BFGS-B in logarithms over CVODE with a compiled model. Limits are by Brent's method, with warm starts."""

    def __init__(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            self._runner = runner = roadrunner.RoadRunner(str(convert("boarding-school", Path(folder, "school.xml"))))
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-8, 1e-10
        runner.timeCourseSelections = ["I"]

    def cost(self, logs: np.ndarray) -> float:
        runner, (beta, gamma, size) = self._runner, np.exp(logs)
        runner.reset()
        runner["beta"], runner["gamma"] = beta, gamma
        return -log_likelihood(runner.simulate(0, 14, 15)[1:, 0], size)

    @staticmethod
    def minimum(cost, start: np.ndarray, box: np.ndarray) -> optimize.OptimizeResult:
        return optimize.minimize(cost, start, method="L-BFGS-B", bounds=box, options={"eps": 1e-6, "ftol": 1e-8})

    def limit(self, best: optimize.OptimizeResult, which: int, sign: int, restarts: np.ndarray) -> float:
        """Of an unknown, or for `which` 3 of R0, which then takes the place of beta."""
        others = [k for k in range(3) if k != which % 3]
        estimate, warm = best.x[which] if which < 3 else best.x[0] - best.x[1], best.x[others]

        def held(value: float, rest: np.ndarray) -> float:
            return self.cost(np.insert(rest, which % 3, value + rest[0] * (which == 3)))

        def excess(value: float) -> float:
            nonlocal warm
            warm = (found := self.minimum(partial(held, value), warm, BOX[others])).x
            return np.sqrt(max(found.fun - best.fun, 0)) - np.sqrt(THRESHOLD)

        inner, outer = estimate, estimate + sign * 0.1
        while excess(outer) < 0:
            inner, outer = outer, estimate + 3 * (outer - estimate)
        limit = optimize.brentq(excess, inner, outer, xtol=1e-3)
        for start in restarts:
            assert self.minimum(partial(held, limit), start[others], BOX[others]).fun > best.fun + THRESHOLD - 0.1
        return np.exp(limit)

    def __call__(self, restarts: int) -> tuple[float, np.ndarray]:
        starts = stats.qmc.scale(stats.qmc.LatinHypercube(3, seed=0).random(STARTS), *BOX.T)
        starts[:, 2] = 0
        best = min((self.minimum(self.cost, start, BOX) for start in starts), key=lambda found: found.fun)
        return -best.fun, np.array(
            [[self.limit(best, k, sign, starts[:restarts]) for sign in (-1, 1)] for k in range(4)]
        )


def fits() -> None:
    peer = PeerFit()
    ours, (loglik, limits) = our_fit(), peer(RESTARTS)
    apart = np.abs(ours.table[["low", "high"]].to_numpy() / limits - 1).max()
    own, *theirs = best_times([our_fit, partial(peer, RESTARTS), partial(peer, 0)], 5)
    rows = (
        [label, duration(time), duration(own), times(time / own)]
        for label, time in zip(("the same work", "without restarts along the profiles"), theirs, strict=True)
    )
    table("A fit with profiles", ["libroadrunner and SciPy", "their time", "episweep", "ratio"], rows)
    print(f"\nThe log-likelihoods differ by {abs(ours.loglik - loglik):.1g}, and the limits by at most {apart:.2%}.")


def peer_log_posterior(point: np.ndarray) -> float:
    beta, gamma, phi = np.exp(point)

    def rates(x, t):
        cases = beta * x[0] * x[1] / 763
        return -cases, cases - gamma * x[1]

    prior = -0.5 * (beta - 2) ** 2 - 2 * (gamma - 0.4) ** 2 - 5 * phi + point.sum()
    return prior + log_likelihood(odeint(rates, [762, 1], TIMES, rtol=1e-6, atol=1e-8)[1:, 1], 1 / phi)


def posteriors() -> None:
    """The peer's walkers start at the optimum, and its first tenth is warm-up. ArviZ judges both sides."""
    result = es.fit("boarding-school", DATA, STUDY["observe"], STUDY["free"], time="day")
    centre, rows = np.log(result.table["estimate"].to_numpy()), []
    [own], draws = best_times([partial(result.posterior, DRAWS, seed=1)], 3), result.posterior(DRAWS, seed=1)
    rate = min(draws.attrs["ess"].values()) / own
    for label, move in (("its default move", None), ("differential evolution", emcee.moves.DEMove())):
        sampler = emcee.EnsembleSampler(32, 3, peer_log_posterior, moves=move)
        state = emcee.State(
            centre + 0.01 * np.random.default_rng(0).normal(size=(32, 3)),
            random_state=np.random.RandomState(0).get_state(),
        )
        time = seconds(partial(sampler.run_mcmc, state, 2_000))
        theirs = array_stats.ess(sampler.get_chain(discard=200).T).min() / time
        rows.append([label, f"{theirs:,.0f}", f"{rate:,.0f}", times(rate / theirs)])
    table("Effective draws a second", ["emcee over `odeint`, with", "theirs", "episweep", "ratio"], rows)


def nine_unknowns() -> None:
    """Three levels of contact, the seed, two rates of hospital care, reporting and two sizes, from 240 counts."""
    truth = {"b1": 0.6, "b2": 0.15, "b3": 0.3, "E": 20, "severe": 0.05, "leaving": 0.1, "rho": 0.4}
    content = {
        "states": {"S": 1e6, "E": 0, "I": 0, "H": 0, "C": 0},
        "parameters": dict.fromkeys(("b1", "b2", "b3", "severe", "leaving", "rho"), 0.5),
        "series": {"beta": {"times": [0, 40, 80], "values": ["b1", "b2", "b3"], "between": "step"}},
        "equations": {
            "S": "-beta*S*I/1e6",
            "E": "beta*S*I/1e6 - E/4",
            "I": "E/4 - I/5",
            "H": "severe*I/5 - leaving*H",
            "C": "rho*E/4",
        },
        "horizon": 120,
    }
    model, random = es.Model.from_dict(content), np.random.default_rng(0)
    run = es.simulate(model, truth, times=np.arange(121))
    means = {"cases": np.diff(run["C"]), "beds": run["H"].to_numpy()[1:]}
    data = pd.DataFrame({name: random.negative_binomial(20, 20 / (20 + mean)) for name, mean in means.items()})
    observe = {"cases": {"rate": "rho*E/4", "noise": "negbin"}, "beds": {"level": "H", "noise": "negbin"}}
    free = {name: [0.01, 2] for name in ("b1", "b2", "b3", "leaving")} | {
        "E": [1, 1000],
        "severe": [0, 1],
        "rho": [0, 1],
    }
    work = partial(es.fit, model, data.assign(day=np.arange(1, 121)), observe, free, time="day")
    [time], result = best_times([work], 3), work()
    sampling = best_times([partial(result.posterior, 4_000, seed=1)], 1)[0]
    row = [
        f"{result.agreeing} of {result.starts}",
        f"{result.table['identifiable'].sum()} of 9",
        duration(time),
        duration(sampling),
    ]
    table("Nine unknowns", ["starts that agree", "identified", "fit with profiles", "4,000 draws"], [row])


if __name__ == "__main__":
    one_core()
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    warnings.simplefilter("ignore", es.EpisweepWarning)
    fits()
    posteriors()
    nine_unknowns()
