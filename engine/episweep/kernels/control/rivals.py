"""How far apart two plans are, and what lies between them."""

from collections.abc import Sequence

from episweep.kernels.control.jobs import CONTROLS, TIME, Comparison, Traverse
from episweep.kernels.control.plans import control_at, field_of, in_lane, steps_of
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import filled
from episweep.kernels.vectors.memory import call, read_constants, width


def compare(pointer: Sequence[Comparison]) -> None:
    """The distance is the widest gap between the controls' running integrals, which chatter does not widen."""
    job = pointer[0]
    these, those, count = job.these, job.those, job.these.control_count
    for pair in range(job.pair_count):
        horizon = field_of(these, pair, steps_of(these, pair), TIME)
        job.distances[pair] = job.efforts[pair] = 0.0
        for control in range(count):
            this = that = 0
            time = lead = widest = effort = 0.0
            off = job.off[pair * count + control]
            while this < steps_of(these, pair) and that < steps_of(those, pair):
                this_end, that_end = field_of(these, pair, this + 1, TIME), field_of(those, pair, that + 1, TIME)
                end = min(this_end, that_end)
                a = control_at(these, pair, this, 0.5 * (time + end), control)
                b = control_at(those, pair, that, 0.5 * (time + end), control)
                lead += (end - time) * (a - b)
                effort += (end - time) * max(abs(a - off), abs(b - off))
                widest = max(widest, abs(lead))
                this, that, time = this + (not this_end > end), that + (not that_end > end), end
            job.distances[pair] += job.weights[pair * count + control] * widest / horizon
            job.efforts[pair] += job.weights[pair * count + control] * effort / horizon


@helper
def _find_ways(job: Traverse, plan: int) -> None:
    """From each node's controls to the goal's mean around that node, so that a jump keeps its integral."""
    plans, goals, count, steps = job.plans, job.goals, job.plans.control_count, job.passes.steps
    for control in range(count):
        step, time = 0, 0.0
        for node in range(steps + 1):
            start, whole = time, 0.0
            end = 0.5 * (field_of(plans, plan, node, TIME) + field_of(plans, plan, min(node + 1, steps), TIME))
            while time < end:
                reached = end
                if step < steps_of(goals, plan) - 1:
                    reached = min(end, field_of(goals, plan, step + 1, TIME))
                whole += (reached - time) * control_at(goals, plan, step, 0.5 * (time + reached), control)
                step, time = step + (reached < end), reached
            own = field_of(plans, plan, node, CONTROLS + control)
            job.ways[node * count + control] = whole / (end - start) - own if end > start else 0.0


def traverse(pointer: Sequence[Traverse]) -> None:
    job = pointer[0]
    passes, plans, count, lanes = job.passes, job.plans, job.plans.control_count, width(job.shares)
    for position in range(job.batch.rows):
        plan = job.batch.order[position]
        for lane in range(lanes):
            read_constants(job.batch, plan, lane)
        _find_ways(job, plan)
        for group in range(job.groups):
            for node in range(passes.steps + 1):
                passes.mesh[node] = filled(job.shares[group], field_of(plans, plan, node, TIME))
                for control in range(count):
                    i = node * count + control
                    passes.controls[i] = (
                        field_of(plans, plan, node, CONTROLS + control) + job.shares[group] * job.ways[i]
                    )
            call(job.forward, pointer)
            for lane in range(lanes):
                job.costs[(plan * job.groups + group) * lanes + lane] = in_lane(passes.objective, 0, lane)
