"""Closed forms printed in the papers."""


def two_dose_r0(
    beta1=0.6, beta2=0.5, eps1=0.6, eps2=0.01, n1=0.1, n2=0.01, mu=1 / (65 * 365), k=0.09, alpha=0.003,
    delta1=0.2, delta2=0.06, delta3=0.3121, d1=0.125, d2=0.1, omega1=0.01, omega2=0.001,
):  # fmt: skip
    g, h, f = mu + k, omega1 + (alpha + delta1 + mu), eps2 + mu
    p, q = omega2 + (delta2 + mu + d1), delta3 + mu + d2
    contacts = mu * (beta1 * f + beta2 * eps1) / (f * (eps1 + mu))
    return contacts * (k / g) / h * (1 + alpha * n1 / p + n2 / q * (alpha * omega2 + p * omega1) / p)
