"""Events: which are due, and what they do. They happen one at a time, with a fresh look at all in between."""

import math
from typing import NamedTuple

from episweep.kernels.compilation.calls import program
from episweep.kernels.forward.crossings import gauge
from episweep.kernels.forward.field import Instant, Leg, Regime, instant
from episweep.kernels.jobs import Constants
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, either, filled, maximum, minimum, where, where_each

# -> 1 for each event that has a condition; 1 for each that is only awaited; the time within which two are at once
event_kinds = program("event_kinds")
# (instant, x, regime, since, upto) -> whether each condition holds; how often each event is due; the next set time
triggers = program("triggers")
fire = program("fire")  # (instant, x, regime, pending) -> x and its forms after the first pending event; 1 for that

# Events have no end if one follows itself within this share of the time, or if so many happen at one instant.
_TOO_SOON, _MOST_AT_ONCE = 1e-6, 5_000.0
# A condition has only just turned true, so what an event does to it is seen this many slacks further on.
_NUDGE = 1e3


class Agenda(NamedTuple):
    holds: Vector  # these four are for each event
    pending: Vector
    first: Vector  # time at which it was due
    last: Vector  # at which it happened
    judged: Vector  # the time that conditions were last judged at, which never goes back
    counted: Vector  # set times until here have been
    next_time: Vector
    at_once: Vector  # events since time last passed; infinite if they have no end


@helper
def begin_agenda(model: Constants, zero: Vector) -> Agenda:
    conditional, _, slack = event_kinds(model)
    none = filled(conditional, 0.0) + zero
    return Agenda(none, none, none + math.inf, none - math.inf, zero - math.inf, -slack, zero + math.inf, zero)


@helper
def until_event(leg: Leg, agenda: Agenda) -> Leg:
    return Leg(leg.start, minimum(agenda.next_time, leg.stop), leg.earliest, leg.latest, leg.control, leg.control_slope)


@helper
def judged(model: Constants, agenda: Agenda, leg: Leg, t: Vector, x: Vector, regime: Regime, asking: Vector) -> Agenda:
    """On a stop the time is taken as it is, so that t >= 5 holds there and t > 5 only just after."""
    now, opening, (_, awaited, slack) = instant(leg, t), agenda.judged < 0.0, event_kinds(model)
    moment = maximum(where(opening | (t >= leg.stop), t, now.t), agenda.judged)
    moment = where(agenda.next_time <= t + slack, maximum(agenda.next_time, moment), moment)
    holds, due, next_time = triggers(
        model, moment, now.control, now.control_slope, x, regime, agenda.counted, t + slack
    )
    due = where((holds > 0.0) & ~(agenda.holds > 0.0) & (~opening | (awaited > 0.0)), 1.0, due)
    first, pending = where(due > 0.0, minimum(t, agenda.first), agenda.first), agenda.pending + due * (1.0 - awaited)
    at_once = where(t + slack > agenda.counted, 0.0, agenda.at_once)
    return where_each(asking, Agenda(holds, pending, first, agenda.last, moment, t + slack, next_time, at_once), agenda)


@helper
def moment_of(agenda: Agenda, leg: Leg, t: Vector) -> Instant:
    return Instant(agenda.judged, instant(leg, t).control, leg.control_slope)


@helper
def happened(
    model: Constants, agenda: Agenda, leg: Leg, t: Vector, x: Vector, regime: Regime, acting: Vector
) -> tuple[Agenda, Vector, Regime]:
    y, forms, chosen = fire(model, moment_of(agenda, leg, t), x, regime, agenda.pending)
    repeats = (chosen * event_kinds(model)[0] > 0.0) & (agenda.last < t) & (agenda.last > (1.0 - _TOO_SOON) * t)
    at_once = where(either(repeats) | (agenda.at_once >= _MOST_AT_ONCE), math.inf, agenda.at_once + 1.0)
    after = Agenda(
        agenda.holds,
        agenda.pending - chosen,
        agenda.first,
        where(chosen > 0.0, t, agenda.last),
        agenda.judged,
        agenda.counted,
        agenda.next_time,
        at_once,
    )
    regime = Regime(regime.weights, regime.sliding, where(acting, forms, regime.forms))
    return where_each(acting, after, agenda), where(acting, y, x), regime


@helper
def moved_guards(
    model: Constants, agenda: Agenda, leg: Leg, t: Vector, x: Vector, regime: Regime, rate: Vector, acting: Vector
) -> tuple[Vector, Vector]:
    """The guards whose gaps the next event changes, however little, and the weight that each then has."""
    now, x = moment_of(agenda, leg, t), x + _NUDGE * event_kinds(model)[2] * rate
    y, forms, _ = fire(model, now, x, regime, agenda.pending)
    before = gauge(model, now, x, regime, rate).gap
    after = gauge(model, now, y, Regime(regime.weights, regime.sliding, forms), rate).gap
    return acting & ((after < before) | (after > before)), where(after < 0.0, 1.0, 0.0)
