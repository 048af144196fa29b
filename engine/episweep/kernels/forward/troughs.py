"""Carries a state through any trough as its logarithm, and holds at 0 one that runs out; notes how deep troughs go."""

import math
from typing import NamedTuple

from episweep.kernels.compilation.calls import program
from episweep.kernels.forward.field import Leg, Regime, Trial, instant, is_state
from episweep.kernels.forward.jobs import LOG_ENTRY, LOG_TRACE, LOGARITHM, PLAIN, SPENT
from episweep.kernels.jobs import Constants
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, either, exp, filled, log, minimum, smallest, where

influx = program("influx")  # (instant, x, regime) -> the logarithm of each state's rate, where that is positive
lineages = program("lineages")  # (x, regime) -> each lineage's size in individuals; infinite if states are not counts

# A state goes into logarithms when it falls below the first, and comes out above the second. No step is aimed
# past the third, since the other states are about to feel it.
_ENTRY, _LOG_EXIT, _LOG_CEILING = math.exp(LOG_ENTRY), math.log(1e-20), math.log(1e-15)
# Steps have shrunk to the shortest, and a state is within this many of them from 0: it has run out.
_IMMINENT = 1e4
# A state at 0 starts in logarithms if what it first gains is below this, yet not the trace of a spent state.
_LOG_SEED = math.log(1e-45)


class Census(NamedTuple):
    """Each lineage's least size since it was last one individual or more, and the least that it came back from."""

    lowest: Vector
    trough: Vector


@helper
def begin_census(model: Constants, x: Vector, regime: Regime) -> Census:
    none = filled(lineages(model, x, regime), math.inf)
    return counted(model, Census(none, none), x, regime)


@helper
def counted(model: Constants, census: Census, x: Vector, regime: Regime) -> Census:
    count = lineages(model, x, regime)
    lowest = where(count >= 1.0, 1.0, where(census.lowest <= 1.0, minimum(count, census.lowest), math.inf))
    return Census(lowest, where(count >= 1.0, minimum(census.lowest, census.trough), census.trough))


@helper
def runs_out(pace: Vector, shortest: Vector) -> Vector:
    """`pace` is the rate of change of each state's logarithm."""
    return pace * (_IMMINENT * shortest) < -1.0


@helper
def outgrown(model: Constants, x: Vector, rate: Vector, regime: Regime, t: Vector) -> Vector:
    """The states that belong in the other form."""
    falls = (is_state(model) > 0.0) & (x > 0.0) & (x < _ENTRY) & ((rate < 0.0) | (t == 0.0))
    logarithm = regime.forms == LOGARITHM
    return (logarithm & (x > _LOG_EXIT)) | (~logarithm & falls)


@helper
def time_to_ceiling(x: Vector, rate: Vector, regime: Regime) -> Vector:
    return smallest(where((regime.forms == LOGARITHM) & (rate > 0.0), (_LOG_CEILING - x) / rate, math.inf))


@helper
def reformed(model: Constants, leg: Leg, trial: Trial, stuck: Vector, asking: Vector) -> tuple[Vector, Regime, Vector]:
    """In the lanes `asking`, each state in the form that suits it; and the lanes in which one has changed."""
    t, x, rate, regime, shortest = trial.t, trial.x, trial.rate, trial.regime, trial.shortest
    logarithm, state = regime.forms == LOGARITHM, (is_state(model) > 0.0) & asking
    # A source that has just been switched on shows only a little way ahead.
    ahead = instant(leg, t + shortest)
    gained = influx(model, ahead, where(logarithm, x, x + shortest * rate), regime) + log(shortest)
    unseen = (x == 0.0) & (gained < _LOG_SEED) & (gained > LOG_TRACE)
    seeded = state & ((logarithm & (gained > x + 1.0)) | (~logarithm & unseen))
    spent = state & stuck & ~seeded & ~(x == 0.0) & runs_out(where(logarithm, rate, rate / x), shortest)
    swapped = asking & outgrown(model, x, rate, regime, t)
    x = where(spent, 0.0, where(seeded, gained, where(swapped, where(logarithm, exp(x), log(x)), x)))
    forms = where(swapped, where(logarithm, PLAIN, LOGARITHM), regime.forms)
    forms = where(spent, SPENT, where(seeded, LOGARITHM, forms))
    return x, Regime(regime.weights, regime.sliding, forms), either(spent | seeded | swapped)
