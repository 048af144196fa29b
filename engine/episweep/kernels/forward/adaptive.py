"""Integration with a step size for each lane. A method supplies the step; this decides what becomes of it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from episweep.kernels.compilation.calls import program
from episweep.kernels.forward.chatter import calmed, leaving_out, no_swing
from episweep.kernels.forward.crossings import RESIDUE, begin_switching, gauge, landing, settled, switched_on
from episweep.kernels.forward.events import begin_agenda, happened, judged, moved_guards, until_event
from episweep.kernels.forward.field import (
    Instant,
    Regime,
    Step,
    Trial,
    begin_batch,
    begin_leg,
    instant,
    keep,
    outruns,
    overshoots,
    rates,
    sizes,
)
from episweep.kernels.forward.inspection import ended, healthy, inspected
from episweep.kernels.forward.jobs import (
    AVERAGED,
    BLEW_UP,
    CLIMB,
    CROSSINGS,
    END_TIME,
    ENDLESS_EVENTS,
    FATE,
    FINE,
    RIPPLES,
    SLACK,
    UNDEFINED,
    Features,
    Integration,
)
from episweep.kernels.forward.peaks import (
    Sight,
    approached,
    begin_watching,
    peak_times,
    watch,
    watched_afresh,
    watched_on,
)
from episweep.kernels.forward.troughs import begin_census, counted, outgrown, reformed, time_to_ceiling
from episweep.kernels.vectors.lanes import (
    any_of,
    either,
    filled,
    largest_size,
    maximum,
    minimum,
    never,
    rough_log2,
    smallest,
    where,
    where_each,
)
from episweep.kernels.vectors.memory import width

initial = program("initial")  # -> the state, the three stacks of its regime, and one as high as the moving controls
values = program("values")  # (x, regime) -> the states as they are, whatever their forms
observe = program("observe")  # (instant, x, regime) -> what outputs ask for at a stop

# The shortest step, as shares of the time and of the horizon: a hundred roundings, and more than nothing at 0.
_SHORTEST, _SHORTEST_AT_START = 1e-14, 1e-20
# A leg's switches in time are known to this share of the horizon.
_LEG_MARGIN = 1e-13
# No step spans more of the horizon than this, and one that all but reaches a stop goes on to it.
_LONGEST, _STRETCH = 0.25, 1.000001
# A state that is exactly 0 has no scale of its own to measure its first step by, and takes this share of the largest.
_SCALE_OF_ZERO = 1e-9
# A step whose result is not finite, or not possible, is tried again this much shorter.
_RETREAT = 0.2
# A run that fails with a state this many times its first size has blown up.
_EXPLODED = 1e10


def integrator(advance: Any, features: Features) -> Callable[[Sequence[Integration]], None]:
    has_peaks, has_guards, has_chatter, is_wide, is_observing, has_census, has_events = features

    def integrate(pointer: Sequence[Integration]) -> None:
        job = pointer[0]
        model = job.model
        for first in range(0, job.batch.rows, width(model)):
            horizon = begin_batch(job, first)
            x, weights, sliding, forms, u = initial(model)
            t = h = steps = zero = filled(horizon, 0.0)
            regime, rate, health = Regime(weights, sliding, forms), x, healthy(job, x, zero)
            first_size, log_tolerance = largest_size(abs(x)), rough_log2(filled(t, job.tolerance))
            scale_of_zero = _SCALE_OF_ZERO * first_size + job.negligible
            if has_census:
                census = begin_census(model, x, regime)
            if has_peaks:
                watching = begin_watching(model, zero)
            if has_guards:
                switching = begin_switching(weights, zero)
            if has_chatter:
                swing = no_swing(weights, zero)
            if has_events:
                agenda = begin_agenda(model, zero)

            for index in range(1, job.stop_count):
                leg, cut = begin_leg(job, first, index, u, _LEG_MARGIN * horizon), filled(t, math.inf)
                stride = minimum(leg.stop - t, _LONGEST * horizon) / job.pieces
                running = stale = (t < leg.stop) & (health.fate == FINE)
                ahead = leg
                if has_events:
                    running = stale = health.fate == FINE
                while any_of(running):
                    # After a stop or a change of regime, look afresh. A lane sits a step out until its regime fits.
                    looking, stale = stale, never(t)
                    if any_of(looking):
                        now = instant(leg, t)
                        rate = where(looking, rates(model, now, x, regime), rate)
                        if has_guards:
                            sliding, gauges = regime.sliding, gauge(model, now, x, regime, rate)
                            switching, regime, stale = settled(model, switching, regime, gauges, looking)
                        if has_chatter:
                            swing = leaving_out(swing, t, sliding > regime.sliding)
                        if has_peaks:
                            watching = watched_afresh(watching, watch(model, now, x, regime, rate), t, looking & ~stale)
                        if has_events:
                            asking, opening = looking & ~stale, agenda.judged < 0.0
                            agenda = judged(model, agenda, leg, t, x, regime, asking)
                            acting = asking & either(agenda.pending > 0.0)
                            if any_of(acting):
                                if has_guards:
                                    moved, sides = moved_guards(model, agenda, leg, t, x, regime, rate, acting)
                                agenda, x, regime = happened(model, agenda, leg, t, x, regime, acting)
                                health = ended(health, agenda.at_once == math.inf, ENDLESS_EVENTS)
                                if has_guards:
                                    sliding = where(moved, 0.0, regime.sliding)
                                    regime = Regime(where(moved, sides, regime.weights), sliding, regime.forms)
                            stale, ahead = stale | acting | (asking & opening), until_event(leg, agenda)
                            stride = where(asking, minimum(ahead.stop - t, _LONGEST * horizon) / job.pieces, stride)

                    # Try a step.
                    shortest = least = _SHORTEST * t + _SHORTEST_AT_START * horizon
                    longest = minimum(where(stride * _STRETCH >= ahead.stop - t, math.inf, stride), cut)
                    if has_guards:
                        least = shortest * switching.patience
                    if is_wide:
                        longest = minimum(longest, time_to_ceiling(x, rate, regime))
                    longest = minimum(maximum(longest, least), ahead.stop - t)
                    scale = where(x == 0.0, scale_of_zero, maximum(sizes(model, x, regime), health.floors))
                    trial = Trial(t, x, rate, regime, scale, log_tolerance, shortest, longest, h)
                    step, trying = advance(model, job.work, leg, trial), running & ~stale
                    if has_events:
                        trying = trying & (t < leg.stop)
                    retreats = ~step.sound
                    if any_of(smallest(step.x) <= 0.0):
                        wrong = overshoots(model, leg, trial, step, health.floors) | outruns(trial, step, stride)
                        if not has_guards:  # a series takes no suggestion, and a guard would take the cut for an aim
                            retreats = retreats | wrong
                        suggested = where(wrong, _RETREAT * step.size, step.suggested)
                        step = Step(step.x, step.rate, step.size, step.sound, step.accurate & ~wrong, suggested)
                    h, steps = where(trying, step.suggested, h), where(running, steps + 1.0, steps)
                    stuck = trying & ~step.accurate & (step.size <= 2.0 * shortest)

                    due = running & (stuck | (steps >= health.next_step)) & (health.fate == FINE)
                    if is_wide:
                        asking = trying & (due | looking | either(outgrown(model, x, rate, regime, t)))
                        if any_of(asking):
                            x, regime, changed = reformed(model, leg, trial, stuck, asking)
                            h = where(changed & stuck, 0.0, h)
                            stale, trying, stuck = stale | changed, trying & ~changed, stuck & ~changed
                    if any_of(due):
                        health = where_each(
                            due, inspected(job, leg, health, trial, step, horizon, steps, stuck), health
                        )

                    # A step across a switch or a crest is taken again, shorter, until that lies at its end.
                    good = trying & step.sound & (step.accurate | stuck)
                    y, size, share, corner = step.x, step.size, filled(t, math.inf), never(t)
                    if has_guards:
                        land = landing(job, ahead, switching, trial, step, cut < math.inf)
                        y, size, share, corner = land.x, size + land.shift, land.cut, land.landed
                    if has_peaks:
                        end = watch(model, instant(leg, t + step.size), step.x, regime, step.rate)
                        reached = end.value + (size - step.size) * end.slope
                        reached = where(abs(reached) <= RESIDUE * abs(watching.sight.value), 0.0, reached)
                        end = Sight(where(corner, reached, end.value), end.slope)
                        approach = approached(job, watching, end, size, job.tolerance * t + least)
                        to_crest = where(size > 2.0 * least, approach.cut, math.inf)
                        cuts = where(good & (to_crest < share), watching.cuts + 1.0, watching.cuts)
                        share = minimum(share, to_crest)
                        cuts = where(good & (minimum(share, cut) == math.inf), 0.0, cuts)
                    taken = good & (share == math.inf)
                    cut = where(good, share, where(trying & retreats, _RETREAT, math.inf)) * step.size

                    # Take it.
                    arrives = ahead.stop - t - size <= 0.1 * shortest
                    start, t = t, where(taken, where(arrives, ahead.stop, t + size), t)
                    x, rate = where(taken, y, x), where(taken, step.rate, rate)
                    if has_peaks:
                        watching = watched_on(watching, approach, start, t, corner | arrives, taken, cuts)
                    if has_guards:
                        switching, switched, unsettled = switched_on(switching, trial, step.size, land, taken)
                        regime, stale = where_each(taken, switched, regime), stale | unsettled
                    if has_chatter:  # noqa: SIM102  (Numba prunes only a plain test)
                        if any_of(unsettled):
                            swing = leaving_out(swing, t, trial.regime.sliding > regime.sliding)
                            x, regime, swing = calmed(job, instant(leg, t), x, regime, switching.crossed & taken, swing)
                    if has_census:
                        census = counted(model, census, x, regime)
                    running = (t < leg.stop) & (health.fate == FINE)
                    if has_events:
                        # What happens on a stop has happened by the time that the state is kept.
                        stale = stale | (taken & arrives)
                        running = running | (stale & (health.fate == FINE))
                    stale = stale & running

                kept = index - job.first_kept
                if kept >= 0:
                    keep(job, first, job.places.states, kept, values(model, x, regime))
                    keep(job, first, job.places.step_counts, kept, steps)
                    if is_observing:
                        exactly = Instant(t, instant(leg, t).control, leg.control_slope)
                        keep(job, first, job.places.observed, kept, observe(model, exactly, x, regime))
                    if has_chatter:
                        swing = leaving_out(swing, t, regime.sliding > 0.0)

            exploded = largest_size(abs(values(model, x, regime))) > _EXPLODED * maximum(first_size, 1.0)
            keep(job, first, FATE, 0, where((health.fate == UNDEFINED) & exploded, BLEW_UP, health.fate))
            keep(job, first, END_TIME, 0, t)
            keep(job, first, CLIMB, 0, health.climb)
            if has_census:
                keep(job, first, job.places.troughs, 0, census.trough)
            if has_peaks:
                keep(job, first, RIPPLES, 0, health.ripples)
                keep(job, first, job.places.peaks, 0, watching.record.peak)
                keep(job, first, job.places.peak_times, 0, peak_times(watching, horizon))
                keep(job, first, job.places.rivals, 0, watching.record.rival)
            if has_guards:
                keep(job, first, CROSSINGS, 0, switching.count)
                keep(job, first, SLACK, 0, switching.slack)
            if has_events:
                keep(job, first, job.places.first_times, 0, agenda.first)
                keep(job, first, job.places.last_times, 0, agenda.last)
            if has_chatter:
                keep(job, first, AVERAGED, 0, swing.left_out)

    return integrate
