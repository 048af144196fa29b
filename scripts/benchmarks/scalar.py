"""What a careful modeller would write by hand in Numba: one sample at a time, everything in registers."""

import numpy as np
from numba import njit

_FAST = {"fastmath": {"contract"}, "error_model": "numpy"}
TWO_DOSE_PARAMETERS = (
    "Lambda", "beta1", "beta2", "eps1", "eps2", "n1", "n2", "mu", "k", "alpha", "delta1", "delta2", "delta3",
    "d1", "d2", "omega1", "omega2", "sigma",
)  # fmt: skip
SEIR_PARAMETERS = ("b", "mu", "beta", "epsilon", "gamma", "A1", "A2", "B1", "B2")


@njit(inline="always", **_FAST)
def two_dose_rates(x, p):
    S, V1, V2, E, P, I, J, R = x
    Lambda, beta1, beta2, eps1, eps2, n1, n2, mu, k, alpha, delta1, delta2, delta3, d1, d2, omega1, omega2, sigma = p
    pressure = (P + n1 * I + n2 * J) / (((S + V1) + (V2 + E)) + ((P + I) + (J + R)))
    first, second = beta1 * S * pressure, beta2 * V1 * pressure
    return (
        Lambda - (eps1 + mu) * S - first,
        eps1 * S - (eps2 + mu) * V1 - second,
        eps2 * V1 - (mu + sigma) * V2,
        first + second - (mu + k) * E,
        k * E - (omega1 + alpha + delta1 + mu) * P,
        alpha * P - (omega2 + delta2 + mu + d1) * I,
        omega1 * P + omega2 * I - (delta3 + mu + d2) * J,
        sigma * V2 + delta1 * P + delta2 * I + delta3 * J - mu * R,
    )


@njit(inline="always", **_FAST)
def _plus8(x, h, k):
    return (
        x[0] + h * k[0], x[1] + h * k[1], x[2] + h * k[2], x[3] + h * k[3],
        x[4] + h * k[4], x[5] + h * k[5], x[6] + h * k[6], x[7] + h * k[7],
    )  # fmt: skip


@njit(**_FAST)
def two_dose_rk4(start, rows, horizon, steps):
    """`rows` has a column for each of TWO_DOSE_PARAMETERS."""
    ends, h = np.empty((len(rows), 8)), horizon / steps
    for row, q in enumerate(rows):
        p = (
            q[0],
            q[1],
            q[2],
            q[3],
            q[4],
            q[5],
            q[6],
            q[7],
            q[8],
            q[9],
            q[10],
            q[11],
            q[12],
            q[13],
            q[14],
            q[15],
            q[16],
            q[17],
        )
        x = start
        for _ in range(steps):
            k1 = two_dose_rates(x, p)
            k2 = two_dose_rates(_plus8(x, h / 2, k1), p)
            k3 = two_dose_rates(_plus8(x, h / 2, k2), p)
            k4 = two_dose_rates(_plus8(x, h, k3), p)
            x = _plus8(_plus8(_plus8(_plus8(x, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4)
        ends[row] = x
    return ends


@njit(inline="always", **_FAST)
def _seir_rates(x, u, v, p):
    """With the running cost as a fifth state."""
    S, E, I, R, _ = x
    b, mu, beta, epsilon, gamma, A1, A2, B1, B2 = p
    return (
        b - beta * S * I - (mu + u) * S,
        beta * S * I - (epsilon + mu) * E,
        epsilon * E - (gamma + mu + v) * I,
        (gamma + v) * I - mu * R + u * S,
        A1 * E + A2 * I + (B1 * u * u + B2 * v * v) / 2,
    )


@njit(inline="always", **_FAST)
def _seir_adjoint_rates(adjoint, S, I, u, v, p):
    lS, lE, lI, lR, _ = adjoint
    _, mu, beta, epsilon, gamma, A1, A2, _, _ = p
    return (
        lS * (beta * I + mu + u) - lE * beta * I - lR * u,
        -A1 + lE * (epsilon + mu) - lI * epsilon,
        -A2 + (lS - lE) * beta * S + lI * (gamma + mu + v) - lR * (gamma + v),
        lR * mu,
        0.0,
    )


@njit(inline="always", **_FAST)
def _plus5(x, h, k):
    return x[0] + h * k[0], x[1] + h * k[1], x[2] + h * k[2], x[3] + h * k[3], x[4] + h * k[4]


@njit(**_FAST)
def seir_textbook_sweep(rows, steps, relaxation, tolerance):
    """Objectives by the sweep of Lenhart and Workman: stop when the controls change by under `tolerance`."""
    objectives, h = np.full(len(rows), np.nan), 3 / steps
    S, I, u, v = np.empty(steps + 1), np.empty(steps + 1), np.empty(steps + 1), np.empty(steps + 1)
    for row, q in enumerate(rows):
        p = q[0], q[1], q[2], q[3], q[4], q[5], q[6], q[7], q[8]
        u[:], v[:], change = 0.0, 0.0, 1.0
        for _ in range(500):
            x = 0.8, 0.1, 0.1, 0.0, 0.0
            S[0], I[0] = x[0], x[2]
            for i in range(steps):
                um, vm = (u[i] + u[i + 1]) / 2, (v[i] + v[i + 1]) / 2
                k1 = _seir_rates(x, u[i], v[i], p)
                k2 = _seir_rates(_plus5(x, h / 2, k1), um, vm, p)
                k3 = _seir_rates(_plus5(x, h / 2, k2), um, vm, p)
                k4 = _seir_rates(_plus5(x, h, k3), u[i + 1], v[i + 1], p)
                x = _plus5(_plus5(_plus5(_plus5(x, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4)
                S[i + 1], I[i + 1] = x[0], x[2]
            if change < tolerance:
                objectives[row] = x[4]
                break
            a, change, u1, v1 = (0.0, 0.0, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0
            for i in range(steps - 1, -1, -1):
                Sm, Im, um, vm = (S[i] + S[i + 1]) / 2, (I[i] + I[i + 1]) / 2, (u[i] + u1) / 2, (v[i] + v1) / 2
                k1 = _seir_adjoint_rates(a, S[i + 1], I[i + 1], u1, v1, p)
                k2 = _seir_adjoint_rates(_plus5(a, -h / 2, k1), Sm, Im, um, vm, p)
                k3 = _seir_adjoint_rates(_plus5(a, -h / 2, k2), Sm, Im, um, vm, p)
                k4 = _seir_adjoint_rates(_plus5(a, -h, k3), S[i], I[i], u[i], v[i], p)
                a = _plus5(_plus5(_plus5(_plus5(a, -h / 6, k1), -h / 3, k2), -h / 3, k3), -h / 6, k4)
                u1, v1 = u[i], v[i]
                du = min(0.9, max(0.0, (a[0] - a[3]) * S[i] / p[7])) - u1
                dv = min(0.9, max(0.0, (a[2] - a[3]) * I[i] / p[8])) - v1
                u[i], v[i], change = u1 + relaxation * du, v1 + relaxation * dv, max(change, abs(du), abs(dv))
    return objectives
