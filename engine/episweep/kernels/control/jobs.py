"""What the kernels of optimal control are handed."""

from typing import NamedTuple

from episweep.kernels.jobs import Batch, Constants, Integers, Numbers, Routine, Vectors

# How a descent ended. In the last two the mesh was too coarse: from the start, or for where the descent led.
CONVERGED, STALLED, UNSTABLE, HELD_BACK = 0.0, 1.0, 2.0, 3.0
# RK4 is stable up to 2.78 for a decay rate times the step.
STABLE_STEP = 2.7
# The share of the tolerance that the Hamiltonian gap may take; the mesh's error has the rest.
GAP_SHARE = 0.3
# A step keeps its start and up to three inner stages.
STAGES = 4
# The coefficients of the implicit step, and of its adjoint.
RADAU, RADAU_BACK = ((5 / 12, -1 / 12), (3 / 4, 1 / 4)), ((5 / 12, 1 / 4), (-1 / 4, 1 / 4))

# The fields of a node. NEED, STIFFNESS and LEAP are of the step that follows it: the root of its error, its
# length times the fastest decay, and what distant controls would gain. Those follow the node's own CONTROLS.
TIME, ROLE, NEED, STIFFNESS, LEAP, CONTROLS = range(6)
# Controls jump over a step of next to no length, which starts on a PIN at a set time or a SWITCH that can move.
PLAIN, PIN, SWITCH = 0.0, 1.0, 2.0
# Jumps within this share of the horizon are taken for one.
NEAR = 1e-7
# Under a schedule, a node's control may be TIED to that of the node before, or FIXED where it is.
FREE, TIED, FIXED = 0.0, 1.0, 2.0
# A curvature that no step overcomes.
IMMOVABLE = 1e200
# Of the working space for a switch that is to be made.
CUT_FIELDS = 3


class Plans(NamedTuple):
    """Controls that are linear between the nodes of a mesh. Plan i has the `steps[i] + 1` nodes from `first[i]`."""

    nodes: Numbers
    fields: int
    control_count: int
    first: Integers
    steps: Integers


class Passes(NamedTuple):
    """The arrays that the forward and backward passes work on, a mesh node after another."""

    model: Constants
    steps: int
    mesh: Vectors
    controls: Vectors
    low: Vectors
    high: Vectors
    stages: Vectors
    objective: Vectors
    stiffness: Vectors  # the largest step times decay rate
    adjoints: Vectors
    gradient: Vectors
    mesh_gradient: Vectors  # by each node's time
    curvature: Vectors
    least_curvature: Vectors


class Goals(NamedTuple):
    """What is asked for each plan."""

    tolerance: Numbers
    baseline: Numbers  # the objective at the first start
    negligible: Numbers  # the size below which an objective is as good as 0
    first_stride: Numbers  # the share of its range by which a variable may move at first


class Descended(NamedTuple):
    """How far each plan has come."""

    objective: Numbers
    residual: Numbers
    iterations: Numbers
    outcome: Numbers
    concave: Numbers  # 1 if the objective curved downwards along some step
    shortfall: Numbers  # if its limits cannot be met, their largest excess; otherwise 0
    firmness: Numbers  # of the penalty on its limits. Newton's method starts from no less than it finds here


class Occupants(NamedTuple):
    """The plan in each lane, or -1, and what it came with."""

    plan: Integers
    present: Vectors  # 1 where there is a plan
    tolerance: Vectors
    baseline: Vectors
    negligible: Vectors
    first_stride: Vectors


class Switches(NamedTuple):
    """How far each switch has moved is a variable, in one of `slots` places after the controls."""

    slots: int
    linear: Numbers  # 1 for each control that the Hamiltonian is linear in
    counts: Vectors
    anchors: Integers  # for each lane, the nodes where a stretch of the mesh ends: switches, pins and the horizon
    low: Vectors
    high: Vectors


class Descent(NamedTuple):
    """Improve the plans in the batch's order, which have one length, in place."""

    passes: Passes  # first, so that a pointer to this job is also a pointer to them
    forward: Routine
    backward: Routine
    batch: Batch
    plans: Plans
    goals: Goals
    fewest_iterations: int
    most_iterations: int
    constant: int
    depth: int
    results: Descended
    occupants: Occupants
    switches: Switches
    accepted: Vectors
    accepted_gradient: Vectors
    direction: Vectors
    metric: Vectors
    moves: Vectors  # the last `depth` of them, and what the recursion keeps for each
    gradient_changes: Vectors
    inverse_bends: Vectors
    weights: Vectors


class Limits(NamedTuple):
    """Quantities that are to be at most 0: `path_count` on each node, and then `end_count` on the last.

    The arrays have these, or the levels, for one group of scenarios after another. A plan keeps each scenario's
    multipliers in the fields after its controls.
    """

    path_count: int
    end_count: int
    level_count: int
    equal: Numbers  # 1 for each on the last node that is to be exactly 0
    group: Integers  # the one that the passes are to work on
    excesses: Vectors
    multipliers: Vectors  # these two are the penalty's derivatives by each excess
    curvatures: Vectors
    terms: Vectors  # what those make of a node's states and controls: a row for each, and then the gradient
    highest: Vectors  # of what each level limits
    levels: Vectors
    accepted_levels: Vectors
    level_gains: Vectors  # for each level: by those before; in its own place -1 over its curvature; then the move


class Penalties(NamedTuple):
    """What Newton's method keeps for each limit."""

    accepted: Vectors
    foreseen: Vectors  # the multipliers after a whole step, were the limits linear
    trial_multipliers: Vectors
    estimates: Vectors
    duals: Vectors


class Scenarios(NamedTuple):
    """The rows of a batch that share each plan, which then fills all the lanes. With a `size` of 0 there are none."""

    size: int
    groups: int
    weights: Vectors  # for each group; they add up to 1
    follow: Routine  # these two are the passes for one group
    riccati: Routine
    variable_of: Integers  # for each control at each node, or -1
    sensitivities: Vectors  # for each variable, the states' derivatives by it
    sums: Vectors  # for each variable, its row of second derivatives up to the diagonal, and then its slope
    couplings: Vectors  # for each group, level and variable
    factor: Vectors  # numbers, in rows of `stride` vectors
    stride: int


class Feedback(NamedTuple):
    """The arrays of the Riccati pass, and of the forward pass that follows its feedback law."""

    passes: Passes
    added_slopes: Vectors  # what the barrier and the damping add for each control at each node
    added_curvatures: Vectors
    couplings: Vectors  # for each step and control, the curvature of the cost put on its change
    gains: Vectors  # for each of those: by the states, the controls before and the controls here; then the move itself
    expected: Vectors  # the fall of the objective
    least_pivot: Vectors
    length: Vectors  # the share of the move to make
    kept: Vectors  # the share of its distance from a bound that a control must keep
    accepted: Vectors
    accepted_states: Vectors
    work: Vectors
    links: Vectors  # for each control at each node
    limits: Limits
    shared: int  # if so, `gains` gets the rows as they are, and `transitions` each step's derivatives
    transitions: Vectors


def riccati_work(states: int, controls: int) -> int:
    """The size of `work`: two quadratics, each a row for each variable and then its gradient, and two more rows."""
    size = states + 2 * controls
    return 2 * size * (size + 1) + 2 * size


class Gait(NamedTuple):
    """How boldly Newton's method goes."""

    most_trials: int
    shortening: float  # from one trial to the next
    first_damping: float  # in barriers
    easing: float  # of the damping, after a whole step
    early_centring: float  # a stage but the last ends when a step would gain this many barriers
    least_strain: float = 0.0  # limits need be met no more closely, however low the barrier


class Newton(NamedTuple):
    """As `Descent`, by Newton's method."""

    feedback: Feedback
    riccati: Routine
    follow: Routine
    measure: Routine  # these two find the excesses of any limits, and their terms
    expand: Routine
    batch: Batch
    plans: Plans
    links: Numbers  # for each node of the plans' table, and each control
    penalties: Penalties
    scenarios: Scenarios
    gait: Gait
    state_count: int
    goals: Goals
    doubts: Numbers  # how far each objective is thought to be from its least, relatively
    scales: Numbers  # for each plan and control, the size of a large change
    most_iterations: int
    results: Descended
    occupants: Occupants
    lane_doubts: Vectors
    lane_firmness: Vectors
    shares: Vectors  # of the horizon, for each node
    weights: Vectors  # these two have a lower and an upper item for each control at each node
    duals: Vectors
    lane_scales: Vectors


class Estimates(NamedTuple):
    """What each step adds to the objective's error, and what controls far from the present ones would gain there."""

    passes: Passes
    integration_errors: Vectors
    control_errors: Vectors
    step_stiffness: Vectors
    trial_count: int
    trials: Vectors  # shares of each control's range; NaN leaves it as it is
    leaps: Vectors
    distant_controls: Vectors
    spare_stages: Vectors


class Assessed(NamedTuple):
    """Sums over each plan's steps."""

    integration_error: Numbers
    control_error: Numbers
    leap: Numbers
    bends: Numbers  # for each control, the Hamiltonian's curvature times the square of its range


class Assessment(NamedTuple):
    """Find the plans' errors, and mark their nodes for remeshing.

    Unless `state_count` is 0, `adjoints` gets each node's, and then the objective's derivative by its time.
    """

    estimates: Estimates
    forward: Routine
    backward: Routine
    estimate: Routine
    leap: Routine
    batch: Batch
    plans: Plans
    constant: int
    results: Assessed
    state_count: int
    adjoints: Numbers


class Findings(NamedTuple):
    """What is found on each step of a constrained plan by taking it in two halves."""

    passes: Passes
    multipliers: Vectors
    spare_stages: Vectors
    excesses: Vectors  # of each constraint
    steps: Vectors  # for each node: the fields below; then by each control in mid-step, slopes and curvatures; adjoints


# Of `Findings.steps`. The first two are the largest among scenarios, and the others means.
STEP_STIFFNESS, OVERSHOOT, INTEGRATION_ERROR, LIMIT_ERROR, BY_CONTROLS = range(5)


class Inspection(NamedTuple):
    """As `Assessment`, for constrained plans. The batch has `scenario_count` rows for each."""

    findings: Findings
    merit: Routine
    inspect: Routine
    batch: Batch
    plans: Plans
    scenario_count: int
    path_count: int
    end_count: int
    constraint_count: int
    fields: int
    steps: Numbers  # `fields` for each node of the plans' table
    excesses: Numbers  # for each plan and constraint


class Remeshing(NamedTuple):
    """Lay each plan on a new mesh, with a jump on each pin and switch. Without `laying`, only count the jumps."""

    plan_count: int
    old: Plans
    new: Plans
    laying: int
    jump: float  # the length of one, as a share of the horizon
    pin_count: int
    pins: Numbers
    low: Numbers  # these three have an item for each plan and control
    high: Numbers
    abrupt: Numbers  # 1 where a quick change from bound to bound is to become a switch
    hopping: Numbers  # for each plan, 1 if a sudden change between other values is to become one too
    least_leaps: Numbers  # a step that would gain more than this is given its distant controls
    least_pieces: Numbers  # for each plan, into which an old step is cut
    jump_counts: Numbers
    jump_times: Numbers  # from here on, working space for one plan
    jump_roles: Numbers
    pieces: Numbers
    floors: Numbers
    cuts: Numbers


class Copying(NamedTuple):
    """Copy `field_count` fields from `field` on, of each node of the plans in turn, to `target`."""

    plan_count: int
    plans: Plans
    field: int
    field_count: int
    target: Numbers


class Patterns(NamedTuple):
    """Controls that keep a level within each cell of time."""

    cells: int
    edges: Numbers  # for each plan, the times at which its cells end
    off: Numbers  # these three have an item for each plan and control: the control at the levels 0, 1 and -1
    upper: Numbers
    lower: Numbers


class Starting(NamedTuple):
    """Set each plan's controls to its `chosen` pattern of `levels`, and where that is NaN to its source's."""

    plan_count: int
    plans: Plans
    sources: Plans
    patterns: Patterns
    chosen: Integers
    levels: Numbers  # for each pattern, cell and control


class Screening(NamedTuple):
    """Find what each of many patterns would cost on each plan's mesh, a pattern to a lane."""

    passes: Passes
    forward: Routine
    batch: Batch
    plans: Plans
    patterns: Patterns
    groups: int
    levels: Vectors  # for each group of lanes, cell and control
    state_count: int
    glimpses: int  # the times at which the patterns' states are compared, if any
    features: Vectors  # for each group, those states and then the cost
    ranked: Vectors  # the same, from the cheapest pattern up
    ranks: Integers
    costs: Numbers  # for each plan and pattern; infinite if the mesh is too coarse
    isolations: Numbers  # likewise: how far its states are from those of any cheaper pattern


class Traverse(NamedTuple):
    """Find each plan's objective at each of some shares of the way to another plan, a share to a lane."""

    passes: Passes
    forward: Routine
    batch: Batch
    plans: Plans
    goals: Plans
    groups: int
    shares: Vectors
    ways: Numbers  # working space for one plan's controls
    costs: Numbers


class Comparison(NamedTuple):
    """How far apart each plan of `these` is from that of `those`, against how much the two do."""

    pair_count: int
    these: Plans
    those: Plans
    off: Numbers  # these two have an item for each pair and control
    weights: Numbers
    distances: Numbers
    efforts: Numbers
