"""Tries out and sets the controls that a search starts from."""

import math
from collections.abc import Sequence

from episweep.kernels.control.jobs import CONTROLS, STABLE_STEP, STAGES, TIME, Patterns, Screening, Starting
from episweep.kernels.control.plans import control_at, field_of, in_lane, place, set_lane, step_at, steps_of
from episweep.kernels.jobs import Vectors
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, filled, finite, minimum, where
from episweep.kernels.vectors.memory import call, read_constants, width

# Of two patterns that come to the same, the earlier counts as the cheaper.
_TIE_BREAK = 1e-13


@helper
def _cell(patterns: Patterns, plan: int, time: float, cell: int) -> int:
    while cell < patterns.cells - 1 and patterns.edges[plan * patterns.cells + cell] <= time:
        cell += 1
    return cell


@helper
def _normalise(job: Screening, size: int) -> None:
    """Each state by how far it differs between patterns, at the glimpse where that is most."""
    spare = job.batch.spare
    for state in range(job.state_count):
        widest = 1e-300
        for feature in range(state, size - 1, job.state_count):
            spare[0], spare[1] = filled(spare[0], math.inf), filled(spare[0], -math.inf)
            for group in range(job.groups):
                value = job.features[group * size + feature]
                spare[0], spare[1] = where(value < spare[0], value, spare[0]), where(value > spare[1], value, spare[1])
            least, most = math.inf, -math.inf
            for lane in range(width(spare)):
                least, most = min(least, in_lane(spare, 0, lane)), max(most, in_lane(spare, 1, lane))
            widest = max(widest, most - least)
        for group in range(job.groups):
            for feature in range(state, size - 1, job.state_count):
                job.features[group * size + feature] *= 1 / widest


@helper
def _sort_by_cost(job: Screening, size: int) -> None:
    """The features into `ranked`, and the patterns that they are of into `ranks`. Ties go by the patterns' numbers."""
    lanes, count = width(job.features), job.groups * width(job.features)
    for pattern in range(count):
        job.ranks[pattern] = -1
    for group in range(job.groups):
        own, cheaper = job.features + group * size, filled(job.features[0], 0.0)
        for other in range(job.groups):
            for lane in range(lanes):
                cheaper += where(own[size - 1] > in_lane(job.features, other * size + size - 1, lane), 1.0, 0.0)
        job.batch.spare[0] = cheaper
        for lane in range(lanes):
            rank = int(in_lane(job.batch.spare, 0, lane))
            while job.ranks[rank] >= 0:
                rank += 1
            job.ranks[rank] = group * lanes + lane
            for feature in range(size):
                set_lane(job.ranked, rank // lanes * size + feature, rank % lanes, in_lane(own, feature, lane))


@helper
def _nearer(own: Vectors, others: Vectors, lane: int, size: int, nearest: Vector) -> Vector:
    """With four of `others` from this lane on, which keeps four sums going at once."""
    last = width(own) - 1
    i, j, k, m = lane, min(lane + 1, last), min(lane + 2, last), min(lane + 3, last)
    a = b = c = d = filled(nearest, 0.0)
    for feature in range(size - 1):
        a += _squared(own[feature] - in_lane(others, feature, i))
        b += _squared(own[feature] - in_lane(others, feature, j))
        c += _squared(own[feature] - in_lane(others, feature, k))
        d += _squared(own[feature] - in_lane(others, feature, m))
    for other, apart in ((i, a), (j, b), (k, c), (m, d)):
        nearest = where(own[size - 1] > in_lane(others, size - 1, other), minimum(apart, nearest), nearest)
    return nearest


@helper
def _squared(x: Vector) -> Vector:
    return x * x


@helper
def _isolate(job: Screening, plan: int, size: int) -> None:
    _sort_by_cost(job, size)
    lanes = width(job.ranked)
    for group in range(job.groups):
        own = job.ranked + group * size
        nearest = filled(own[0], math.inf)
        for cheaper in range(group + 1):
            for lane in range(0, lanes, 4):
                nearest = _nearer(own, job.ranked + cheaper * size, lane, size, nearest)
        job.batch.spare[0] = where(finite(own[size - 1]), nearest, 0.0)
        for lane in range(lanes):
            pattern = job.ranks[group * lanes + lane]
            job.isolations[plan * job.groups * lanes + pattern] = in_lane(job.batch.spare, 0, lane)


def screen(pointer: Sequence[Screening]) -> None:
    job = pointer[0]
    passes, plans, patterns, count = job.passes, job.plans, job.patterns, job.plans.control_count
    lanes, size = width(passes.mesh), job.glimpses * job.state_count + 1
    for position in range(job.batch.rows):
        plan = job.batch.order[position]
        for lane in range(lanes):
            read_constants(job.batch, plan, lane)
        for group in range(job.groups):
            cell = 0
            for node in range(passes.steps + 1):
                time = field_of(plans, plan, node, TIME)
                passes.mesh[node], cell = filled(passes.objective[0], time), _cell(patterns, plan, time, cell)
                for control in range(count):
                    level, i = job.levels[(group * patterns.cells + cell) * count + control], plan * count + control
                    way = where(level > 0.0, patterns.upper[i], patterns.lower[i]) - patterns.off[i]
                    passes.controls[node * count + control] = patterns.off[i] + abs(level) * way
            call(job.forward, pointer)
            sound = finite(passes.objective[0]) & (passes.stiffness[0] <= STABLE_STEP)
            features = job.features + group * size
            features[size - 1] = where(sound, passes.objective[0], math.inf)
            for glimpse in range(job.glimpses):
                stages = passes.stages + STAGES * job.state_count * ((glimpse + 1) * passes.steps // job.glimpses)
                for state in range(job.state_count):
                    features[glimpse * job.state_count + state] = where(sound, stages[state], math.nan)
            for lane in range(lanes):
                cost = job.costs[(plan * job.groups + group) * lanes + lane] = in_lane(features, size - 1, lane)
                set_lane(features, size - 1, lane, cost + abs(cost) * _TIE_BREAK * (1 + group * lanes + lane))
        if job.glimpses:
            _normalise(job, size)
            _isolate(job, plan, size)


def lay(pointer: Sequence[Starting]) -> None:
    job = pointer[0]
    plans, patterns, count = job.plans, job.patterns, job.plans.control_count
    for plan in range(job.plan_count):
        step = cell = 0
        for node in range(steps_of(plans, plan) + 1):
            time = field_of(plans, plan, node, TIME)
            cell = _cell(patterns, plan, time, cell)
            for control in range(count):
                level, i = (
                    job.levels[(job.chosen[plan] * patterns.cells + cell) * count + control],
                    plan * count + control,
                )
                if level == level:
                    value = patterns.off[i] + abs(level) * (
                        (patterns.upper[i] if level > 0 else patterns.lower[i]) - patterns.off[i]
                    )
                else:
                    step = step_at(job.sources, plan, time, step)
                    value = control_at(job.sources, plan, step, time, control)
                plans.nodes[place(plans, plan, node, CONTROLS + control)] = value
