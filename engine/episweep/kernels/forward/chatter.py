"""Hands over from ever faster switching to the sliding motion that it tends to."""

import math
from typing import NamedTuple

from episweep.kernels.compilation.calls import program
from episweep.kernels.forward.field import Instant, Regime
from episweep.kernels.forward.jobs import Integration
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, either, exp, filled, largest, log, maximum, where

# (instant, x, regime, chosen guards) -> their fine gaps, the states' offsets, those relatively, the guards that attract
chatter = program("chatter")

# The decay seen so far is trusted to go on at this share of its rate.
_TRUST = 0.7


class Swing(NamedTuple):
    """For each guard, the logarithm of its chatter's relative size: when that began to fall, and when last seen."""

    first: Vector
    first_time: Vector
    last: Vector
    last_time: Vector
    left_out: Vector  # of a state that was kept or that stopped sliding, at most


@helper
def no_swing(like: Vector, zero: Vector) -> Swing:
    return Swing(filled(like, -math.inf), filled(like, 0.0), filled(like, -math.inf), filled(like, 0.0), zero)


@helper
def calmed(
    job: Integration, now: Instant, x: Vector, regime: Regime, crossed: Vector, swing: Swing
) -> tuple[Vector, Regime, Swing]:
    """After a crossing, at which sliding may begin. Means are off by the square of the chatter."""
    fine_gaps, offsets, shares, attracts = chatter(job.model, now, x, regime, where(crossed, 1.0, 0.0))
    size, seen = largest(abs(shares)), crossed & (attracts > 0.0)
    last = where(seen, log(size), swing.last)
    anew = seen & ~(last < swing.first)
    swing = Swing(
        where(anew, last, swing.first),
        where(anew, now.t, swing.first_time),
        last,
        where(seen, now.t, swing.last_time),
        swing.left_out,
    )
    calm = seen & ((size <= job.quiet_chatter) | ((size * size <= job.tolerance) & ~anew))
    regime = Regime(where(calm, 0.5, regime.weights), where(calm, 1.0, regime.sliding), regime.forms)
    return x - where(either(crossed), fine_gaps, 0.0) - where(either(calm), offsets, 0.0), regime, swing


@helper
def leaving_out(swing: Swing, t: Vector, guards: Vector) -> Swing:
    """Takes note of the size that the chatter of these guards would have at `t`."""
    decay = (swing.last - swing.first) / (swing.last_time - swing.first_time)
    size = exp(swing.last + where(decay < 0.0, _TRUST * decay * (t - swing.last_time), 0.0))
    return Swing(
        swing.first,
        swing.first_time,
        swing.last,
        swing.last_time,
        maximum(largest(where(guards, size, 0.0)), swing.left_out),
    )
