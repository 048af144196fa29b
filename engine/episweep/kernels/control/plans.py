"""Reading and writing plans, and copying them to and from lanes."""

from collections.abc import Sequence

from episweep.kernels.control.jobs import CONTROLS, TIME, Copying, Passes, Plans
from episweep.kernels.jobs import Batch, Numbers, Vectors
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.memory import read_constants, scalars, settled, width


@helper
def steps_of(plans: Plans, plan: int) -> int:
    return settled(plans.steps, plan)


@helper
def place(plans: Plans, plan: int, node: int, field: int) -> int:
    return (settled(plans.first, plan) + node) * plans.fields + field


@helper
def field_of(plans: Plans, plan: int, node: int, field: int) -> float:
    return plans.nodes[place(plans, plan, node, field)]


@helper
def in_lane(buffer: Vectors, item: int, lane: int) -> float:
    return scalars(buffer)[item * width(buffer) + lane]


@helper
def set_lane(buffer: Vectors, item: int, lane: int, value: float) -> None:
    scalars(buffer)[item * width(buffer) + lane] = value


@helper
def read_plan(batch: Batch, plans: Plans, plan: int, passes: Passes, controls: Vectors, lane: int) -> None:
    read_constants(batch, plan, lane)
    start, count = place(plans, plan, 0, 0), plans.control_count
    for node in range(passes.steps + 1):
        set_lane(passes.mesh, node, lane, plans.nodes[start + node * plans.fields + TIME])
    for control in range(count):
        for node in range(passes.steps + 1):
            value = plans.nodes[start + node * plans.fields + CONTROLS + control]
            set_lane(controls, node * count + control, lane, value)


@helper
def write_fields(plans: Plans, plan: int, field: int, count: int, buffer: Vectors, lane: int) -> None:
    """`buffer` has `count` items for each node."""
    start, nodes = place(plans, plan, 0, field), steps_of(plans, plan) + 1
    for item in range(count):
        for node in range(nodes):
            plans.nodes[start + node * plans.fields + item] = in_lane(buffer, node * count + item, lane)


@helper
def step_at(plans: Plans, plan: int, time: float, step: int) -> int:
    """The step that holds `time`, looking from `step`."""
    while step < steps_of(plans, plan) - 1 and field_of(plans, plan, step + 1, TIME) <= time:
        step += 1
    while step > 0 and field_of(plans, plan, step, TIME) > time:
        step -= 1
    return step


@helper
def control_at(plans: Plans, plan: int, step: int, time: float, control: int) -> float:
    left, right = place(plans, plan, step, 0), place(plans, plan, step + 1, 0)
    nodes: Numbers = plans.nodes
    share = min(max((time - nodes[left + TIME]) / (nodes[right + TIME] - nodes[left + TIME]), 0.0), 1.0)
    return nodes[left + CONTROLS + control] + share * (
        nodes[right + CONTROLS + control] - nodes[left + CONTROLS + control]
    )


def copy(pointer: Sequence[Copying]) -> None:
    job = pointer[0]
    plans, done = job.plans, 0
    for plan in range(job.plan_count):
        start, nodes = place(plans, plan, 0, job.field), steps_of(plans, plan) + 1
        for item in range(job.field_count):
            for node in range(nodes):
                job.target[done + node * job.field_count + item] = plans.nodes[start + node * plans.fields + item]
        done += nodes * job.field_count
