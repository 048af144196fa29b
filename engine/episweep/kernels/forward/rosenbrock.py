"""Adaptive steps for stiff rows, by the linearly implicit method Rodas5P.

Steinebach, "Construction of Rosenbrock-Wanner method Rodas5P and numerical benchmarks within the Julia
Differential Equations package", BIT Numerical Mathematics 63 (2023), 27. Stage i solves

    (1/(GAMMA h) - J) k_i = f(t + NODES_i h, x + sum_j A_ij k_j) + sum_j C_ij k_j / h + D_i h df/dt

with the exact Jacobian J. The last stage's point has order 4 and adding its k gives order 5. No stage iterates,
so all lanes do the same work. There is no pivoting: a poor pivot shows as a large error, and a shorter step cures it.
"""

from functools import partial

import numpy as np

from episweep.kernels.compilation.calls import program
from episweep.kernels.forward.adaptive import integrator
from episweep.kernels.forward.field import Leg, Step, Trial, bounded, first_guess, instant, judged, rates
from episweep.kernels.forward.jobs import ROSENBROCK_STAGES
from episweep.kernels.jobs import Constants, Vectors
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import filled, height
from episweep.kernels.vectors.memory import load

factorise = program("factorise", stored=True)  # (instant, x, regime, 1/(GAMMA h), the factors' buffer) -> df/dt
solve = program("solve")  # (the factors' buffer, right-hand side)


def _lower_triangle(*rows: tuple[float, ...]) -> np.ndarray:
    return np.array([[*row, *[0.0] * (ROSENBROCK_STAGES - len(row))] for row in ((), *rows)]).ravel()


GAMMA = 0.21193756319429014
NODES = np.array([0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1])
D = np.array([GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0])
_A6 = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
A = _lower_triangle(
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _A6,
    (*_A6, 1.0),
    (*_A6, 1.0, 1.0),
)
# The second entries of the last three rows differ from the paper's in the 14th digit, so that as doubles they follow
# a constant rate exactly. Otherwise every run's clock is 6e-15 fast, which no comparison of runs can see.
# fmt: off
C = _lower_triangle(
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.000922700283209, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937272, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029070447, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
# The slope of the method's interpolant at the step's end is (change - sum_i BEND_i k_i) / h. It stands in for
# the rate there, in which a fast state's small error is multiplied by its speed.
BEND = np.sum([
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
], axis=0)
# fmt: on


@helper
def _advance(model: Constants, work: Vectors, leg: Leg, trial: Trial) -> Step:
    t, x, regime, guess = trial.t, trial.x, trial.regime, first_guess(trial)
    h = bounded(trial, guess)
    stages, factors, per_time = work, work + ROSENBROCK_STAGES * height(x), 1.0 / h
    drift = h * factorise(model, instant(leg, t), x, regime, per_time * (1 / GAMMA), factors)
    k = change = bend = filled(x, 0.0)
    for i in range(ROSENBROCK_STAGES):
        change = carried = filled(x, 0.0)
        for j in range(i):
            k = load(stages, j, x)
            change += A[i * ROSENBROCK_STAGES + j] * k
            carried += C[i * ROSENBROCK_STAGES + j] * k
        rate = rates(model, instant(leg, t + NODES[i] * h), x + change, regime)
        stages[i] = k = solve(model, factors, rate + per_time * carried + D[i] * drift)
        bend += BEND[i] * k
    change += k
    return judged(model, trial, guess, h, x + change, (change - bend) * per_time, k * per_time)


integrate = partial(integrator, _advance)
