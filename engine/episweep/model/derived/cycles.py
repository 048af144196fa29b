"""The times at which a sine or cosine of the time passes a level, as in seasons and school terms, by formula."""

from typing import Any, NamedTuple

import numpy as np

from episweep import limits
from episweep.model.algebra.calculus import derivative, linear_root
from episweep.model.algebra.graph import STATE, Node, ancestry, substitute
from episweep.model.derived.system import CLOCK

_TURN = 2 * np.pi


class Cycle(NamedTuple):
    """cos(speed*t + phase) = level, as nodes or as their values."""

    speed: Any
    phase: Any
    level: Any


class Wave(NamedTuple):
    amplitude: Node
    zeros: Cycle


def wave_of(node: Node) -> Wave | None:
    """If the time enters `node` only by one sine or cosine, and linearly."""
    graph, time = node.graph, node.graph.leaf(CLOCK)
    waves = [part for part in ancestry([node]) if part.varies and part.op in ("sin", "cos")]
    if len(waves) != 1 or not linear_root(angle := waves[0].args[0], time):
        return None
    height = graph.leaf(("wave", 0), STATE)
    [node] = substitute([node], {waves[0]: height})
    if node.varies != STATE or not (level := linear_root(node, height)):
        return None
    [phase] = substitute([angle], {time: graph.zero})
    phase = phase - np.pi / 2 if waves[0].op == "sin" else phase
    return Wave(abs(derivative(node, height)), Cycle(derivative(angle, time), phase, level))


def crossings(cycle: Cycle, horizon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, as shares of its horizon, among others outside it or NaN; and the rows that have too many."""
    sweep, angle = np.abs(cycle.speed) * horizon, np.arccos(cycle.level)
    turns = np.where(np.isnan(angle + sweep), 0, np.ceil(sweep / _TURN))
    crowded = 2 * turns > limits.SWITCHES
    later = _TURN * np.arange(turns[~crowded].max(initial=0))
    firsts = (np.mod(side * angle - np.sign(cycle.speed) * cycle.phase, _TURN) + 0 * sweep for side in (-1, 1))
    return np.hstack([(first[:, None] + later) / sweep[:, None] for first in firsts]), crowded
