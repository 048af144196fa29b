"""Lays plans on new meshes: nodes where the errors are, and a jump on each pin and switch.

A control that has run from bound to bound, or hopped, within a few steps gets a switch there instead, at the time
that keeps its integral. Steps in which distant controls would do better can be given those, between two switches.
"""

import math
from collections.abc import Sequence

from episweep.kernels.control.jobs import (
    CONTROLS,
    CUT_FIELDS,
    LEAP,
    NEAR,
    NEED,
    PIN,
    PLAIN,
    ROLE,
    STABLE_STEP,
    STIFFNESS,
    SWITCH,
    TIME,
    Remeshing,
)
from episweep.kernels.control.plans import control_at, field_of, place, step_at, steps_of
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.memory import settled

# A control this near a bound, as a share of its range, is on it. It switches if it crosses within this many steps.
_ON_BOUND, _LONGEST_CROSSING = 1e-3, 4
# A hop takes a control this share of its range, and this many times as far as the steps on either side do.
_LEAST_HOP, _SUDDEN = 0.1, 4.0
# A change below this share of a control's size is no jump.
_LEAST_JUMP = 0.02
# A step is cut to half the stable length, but into no more pieces than this, which would starve the others.
_STABILITY_MARGIN, _MOST_PIECES_FOR_STABILITY = 2.0, 8.0
# Rounds of scaling the pieces to their total, which raising some to their least then disturbs less each time.
_BALANCING_ROUNDS = 4
# `cuts` has for each step and control the time of its switch, or -1, and the controls before and after.
_WHEN, _BEFORE, _AFTER = range(CUT_FIELDS)


@helper
def _time(job: Remeshing, plan: int, node: int) -> float:
    return field_of(job.old, plan, node, TIME)


@helper
def _cut(job: Remeshing, step: int, control: int, field: int) -> int:
    return (step * job.old.control_count + control) * CUT_FIELDS + field


@helper
def _side(job: Remeshing, plan: int, node: int, control: int) -> int:
    """-1 on the lower bound, 1 on the upper and 0 between."""
    low, high = job.low[plan * job.old.control_count + control], job.high[plan * job.old.control_count + control]
    share = (field_of(job.old, plan, min(node, steps_of(job.old, plan)), CONTROLS + control) - low) / (high - low)
    return -1 if share <= _ON_BOUND else 1 if share >= 1 - _ON_BOUND else 0


@helper
def _control(job: Remeshing, plan: int, node: int, control: int) -> float:
    return field_of(job.old, plan, node, CONTROLS + control)


@helper
def _range(job: Remeshing, plan: int, control: int) -> float:
    return job.high[plan * job.old.control_count + control] - job.low[plan * job.old.control_count + control]


@helper
def _switch_time(job: Remeshing, plan: int, control: int, begin: int, end: int) -> float:
    """For a jump from the control at the node `begin` to that at `end`, with the same integral."""
    before, after, when = (
        _control(job, plan, begin, control),
        _control(job, plan, end, control),
        _time(job, plan, begin),
    )
    for step in range(begin, end):
        mean = 0.5 * (_control(job, plan, step, control) + _control(job, plan, step + 1, control))
        when += (_time(job, plan, step + 1) - _time(job, plan, step)) * (mean - after) / (before - after)
    return min(max(when, _time(job, plan, begin)), _time(job, plan, end))


@helper
def _mark(job: Remeshing, plan: int, control: int, begin: int, end: int, when: float) -> None:
    for step in range(begin, end):
        job.cuts[_cut(job, step, control, _WHEN)] = when
        job.cuts[_cut(job, step, control, _BEFORE)] = _control(job, plan, begin, control)
        job.cuts[_cut(job, step, control, _AFTER)] = _control(job, plan, end, control)


@helper
def _largest_change(job: Remeshing, plan: int, begin: int, end: int) -> tuple[float, int]:
    """Between two nodes, as a share of the range; and of which control."""
    largest, which = 0.0, 0
    for control in range(job.old.control_count):
        change = abs(_control(job, plan, end, control) - _control(job, plan, begin, control)) / _range(
            job, plan, control
        )
        if change > largest:
            largest, which = change, control
    return largest, which


@helper
def _find_hops(job: Remeshing, plan: int) -> None:
    """From one minimum of the Hamiltonian to another, within two steps. The ridge between would pin the hop there."""
    begin = 1
    while begin + 3 <= steps_of(job.old, plan):
        end = begin + 2
        change, control = _largest_change(job, plan, begin, end)
        is_hop = change > _LEAST_HOP and change >= _largest_change(job, plan, begin + 1, end + 1)[0]
        for step in range(begin - 1, end + 1 if is_hop else 0):
            is_hop = is_hop and field_of(job.old, plan, step, ROLE) == PLAIN
            if step < begin or step == end:
                beside = abs(_control(job, plan, step + 1, control) - _control(job, plan, step, control))
                is_hop = is_hop and _SUDDEN * beside < change * _range(job, plan, control)
        if is_hop:
            when = _switch_time(job, plan, control, begin, end)
            for each in range(job.old.control_count):
                _mark(job, plan, each, begin, end, when)
        begin += 3 if is_hop else 1


@helper
def _find_crossings(job: Remeshing, plan: int, control: int) -> None:
    """A control must stay on each bound for two nodes, or the ringing on a singular arc would pass for switches."""
    steps = steps_of(job.old, plan)
    last, last_side, stayed = 0, 0, False
    for node in range(steps + 1 if job.abrupt[plan * job.old.control_count + control] else 0):
        side = _side(job, plan, node, control)
        if side == 0:
            continue
        crossed = side == -last_side and stayed and node - last <= _LONGEST_CROSSING
        if crossed and _side(job, plan, node + 1, control) == side:
            _mark(job, plan, control, last, node, _switch_time(job, plan, control, last, node))
        last, last_side, stayed = node, side, node == 0 or (side == last_side and node == last + 1)


@helper
def _leaps(job: Remeshing, plan: int, step: int) -> bool:
    leaps = field_of(job.old, plan, step, LEAP) > settled(job.least_leaps, plan)
    for control in range(job.old.control_count if leaps else 0):
        leaps = leaps and job.cuts[_cut(job, step, control, _WHEN)] < 0
    return leaps


@helper
def _new_control(job: Remeshing, plan: int, step: int, time: float, control: int) -> float:
    when = job.cuts[_cut(job, step, control, _WHEN)]
    if when >= 0:
        return job.cuts[_cut(job, step, control, _BEFORE if time < when else _AFTER)]
    if _leaps(job, plan, step):
        return field_of(job.old, plan, step, CONTROLS + job.old.control_count + control)
    return control_at(job.old, plan, step, time, control)


@helper
def _add_switch(job: Remeshing, plan: int, step: int, time: float, count: int) -> int:
    """Unless it is next to another jump or changes nothing. Returns the new count of jumps."""
    horizon = _time(job, plan, steps_of(job.old, plan))
    early, late, position = time - NEAR * horizon, time + NEAR * horizon, count
    while position and job.jump_times[position - 1] >= late:
        position -= 1
    if early <= 0 or late >= horizon or (position and job.jump_times[position - 1] > early):
        return count
    jumps = False
    for control in range(job.old.control_count):
        before = _new_control(job, plan, step_at(job.old, plan, early, step), early, control)
        after = _new_control(job, plan, step_at(job.old, plan, late, step), late, control)
        reach = _range(job, plan, control)
        jumps = jumps or abs(after - before) > _LEAST_JUMP * min(reach, abs(before) + abs(after) + NEAR * reach)
    if not jumps:
        return count
    for later in range(count, position, -1):
        job.jump_times[later], job.jump_roles[later] = job.jump_times[later - 1], job.jump_roles[later - 1]
    job.jump_times[position], job.jump_roles[position] = time, SWITCH
    return count + 1


@helper
def _may_switch(job: Remeshing, plan: int) -> bool:
    """A quick look, which spares most plans the search for where."""
    found = job.least_leaps[plan] < math.inf
    for step in range(steps_of(job.old, plan)):
        found |= field_of(job.old, plan, step, ROLE) == SWITCH
    for cut in range(steps_of(job.old, plan) * job.old.control_count):
        found |= job.cuts[cut * CUT_FIELDS + _WHEN] >= 0
    return found


@helper
def _find_jumps(job: Remeshing, plan: int) -> int:
    """Lists the times at which the jumps end."""
    count, last, horizon = 0, 0.0, _time(job, plan, steps_of(job.old, plan))
    for pin in range(plan * job.pin_count, (plan + 1) * job.pin_count):
        if min(job.pins[pin] - last, horizon - job.pins[pin]) > 2 * job.jump * horizon:
            last = job.jump_times[count] = job.pins[pin]
            job.jump_roles[count] = PIN
            count += 1
    for cut in range(steps_of(job.old, plan) * job.old.control_count):
        job.cuts[cut * CUT_FIELDS + _WHEN] = -1.0
    if job.hopping[plan]:
        _find_hops(job, plan)
    for control in range(job.old.control_count):
        _find_crossings(job, plan, control)
    for step in range(steps_of(job.old, plan) if _may_switch(job, plan) else 0):
        start, end = _time(job, plan, step), _time(job, plan, step + 1)
        changes = _leaps(job, plan, step) != _leaps(job, plan, min(step + 1, steps_of(job.old, plan) - 1))
        for control in range(job.old.control_count + 1):
            if control < job.old.control_count:
                time = job.cuts[_cut(job, step, control, _WHEN)]
            else:
                time = end if changes or field_of(job.old, plan, step, ROLE) == SWITCH else -1.0
            if start <= time <= end:
                count = _add_switch(job, plan, step, time, count)
    return count


@helper
def _share_out(job: Remeshing, plan: int, wanted: int) -> float:
    """How many pieces to cut each old step into: errors are evened out, and none is near instability."""
    steps, shortest = steps_of(job.old, plan), NEAR * _time(job, plan, steps_of(job.old, plan))
    all_pieces, floors, floor = 0.0, job.floors, job.least_pieces[plan]
    for step in range(steps):
        all_pieces += field_of(job.old, plan, step, NEED)
        least = field_of(job.old, plan, step, STIFFNESS) * (_STABILITY_MARGIN / STABLE_STEP)
        least = min(least, _MOST_PIECES_FOR_STABILITY) if least > floor else floor
        floors[step] = least if _time(job, plan, step + 1) - _time(job, plan, step) >= shortest else 0.0
    known, scale = 0.0 < all_pieces < 1e300, 1.0
    all_pieces = all_pieces if known else 1.0
    for _ in range(_BALANCING_ROUNDS if known else 1):
        scale, all_pieces = scale * wanted / all_pieces, 0.0
        for step in range(steps):
            need, least = scale * field_of(job.old, plan, step, NEED), floors[step]
            job.pieces[step] = pieces = (max(need, least) if known else least) + 1e-300
            all_pieces += pieces
    return all_pieces


@helper
def _lay_mesh(job: Remeshing, plan: int, jumps: int) -> None:
    new, old_steps, plain_steps = job.new, steps_of(job.old, plan), steps_of(job.new, plan) - jumps
    all_pieces, horizon = _share_out(job, plan, plain_steps), _time(job, plan, old_steps)
    # Position is measured in pieces. `ahead` looks for the next jump, `step` follows the nodes being laid.
    ahead = step = node = 0
    before_ahead = before_step = start = 0.0
    for jump in range(jumps + 1):
        time = job.jump_times[jump] - job.jump * horizon if jump < jumps else horizon
        while ahead < old_steps - 1 and _time(job, plan, ahead + 1) <= time:
            before_ahead += job.pieces[ahead]
            ahead += 1
        left, right = _time(job, plan, ahead), _time(job, plan, ahead + 1)
        end = before_ahead + job.pieces[ahead] * (time - left) / (right - left)
        last = min(max(int(end / all_pieces * plain_steps + 0.5), node + 1), plain_steps - jumps + jump)
        for laid in range(node + 1, last):
            position = start + (end - start) * (laid - node) / (last - node)
            while step < old_steps - 1 and before_step + job.pieces[step] < position:
                before_step += job.pieces[step]
                step += 1
            left, right = _time(job, plan, step), _time(job, plan, step + 1)
            share = (position - before_step) / job.pieces[step]
            new.nodes[place(new, plan, laid + jump, TIME)] = left + (right - left) * share
        new.nodes[place(new, plan, last + jump, TIME)] = time
        if jump < jumps:
            new.nodes[place(new, plan, last + jump, ROLE)] = job.jump_roles[jump]
            new.nodes[place(new, plan, last + jump + 1, TIME)] = job.jump_times[jump]
        node, start = last, end


@helper
def _carry_controls(job: Remeshing, plan: int) -> None:
    """The ends of a stretch take their controls from a little inside it, past any that has shrunk to nothing."""
    new, steps, step = job.new, steps_of(job.new, plan), 0
    inside = NEAR * field_of(new, plan, steps, TIME)
    for node in range(steps + 1):
        time = field_of(new, plan, node, TIME)
        if node == steps or field_of(new, plan, node, ROLE) != PLAIN:
            time -= inside
        elif node == 0 or field_of(new, plan, node - 1, ROLE) != PLAIN:
            time += inside
        step = step_at(job.old, plan, time, step)
        for control in range(new.control_count):
            i, value = plan * new.control_count + control, _new_control(job, plan, step, time, control)
            new.nodes[place(new, plan, node, CONTROLS + control)] = min(max(value, job.low[i]), job.high[i])


def remesh(pointer: Sequence[Remeshing]) -> None:
    job = pointer[0]
    for plan in range(job.plan_count):
        jumps = _find_jumps(job, plan)
        job.jump_counts[plan] = jumps
        if job.laying:
            _lay_mesh(job, plan, jumps)
            _carry_controls(job, plan)
