"""What the integrators are handed."""

import math
from typing import NamedTuple

from episweep.kernels.jobs import Batch, Constants, Table, Vectors

# How a row's integration ended. The last two ask for another kernel.
FINE, BLEW_UP, UNDEFINED, TOO_MANY_STEPS, ENDLESS_EVENTS, IS_STIFF, IS_TINY = 0.0, 1.0, 2.0, 3.0, 15.0, 4.0, 5.0
# How a wide kernel holds a state: as it is, as its logarithm, or as a 0 that it ran out at.
PLAIN, LOGARITHM, SPENT = 0.0, 1.0, 2.0

ROSENBROCK_STAGES = 8
# A row in which a state falls below this is handed to a wide kernel, well before errors stop being relative.
TINY = 1e-70
# There it goes into logarithms below the first of these; below the second is only the trace of a spent state.
LOG_ENTRY, LOG_TRACE = math.log(1e-30), -1e7
# Values this close, relatively, count as level when a peak is placed.
LEVEL = 1e-11


class Features(NamedTuple):
    """What a kernel has to do. The code for the rest is left out before it is compiled."""

    peaks: bool
    guards: bool
    chatter: bool
    wide: bool
    observing: bool
    census: bool
    events: bool


# A row's results start with what is known when its run ends; `Run` explains these.
FATE, END_TIME, CROSSINGS, SLACK, CLIMB, RIPPLES, AVERAGED, ENDINGS = range(8)


class Places(NamedTuple):
    """Where the other results start."""

    observed: int
    troughs: int
    states: int
    step_counts: int
    peaks: int
    peak_times: int
    rivals: int
    first_times: int  # of the events
    last_times: int


class Integration(NamedTuple):
    """Integrate from 0 through each of `stops`, of which the first is 0 and the last the horizon."""

    model: Constants
    batch: Batch
    stops: Table
    stop_count: int
    controls: Table  # at each stop, if the controls move
    tolerance: float  # for one step
    quiet_chatter: float  # relatively; below it, chatter need not be followed
    crest_lead: float  # the share of a step by which to stop short of a timed crest at first
    negligible: float
    pieces: float  # the fewest steps between two stops
    steps: int  # the most steps; for RK4, exactly these
    stiff_steps: float  # give a stiff row up if it would take more than these
    tiny: float  # give a row up if a state falls below this
    first_kept: int  # the first stop at which to keep the state
    work: Vectors  # the method's own
    results: Table
    places: Places
