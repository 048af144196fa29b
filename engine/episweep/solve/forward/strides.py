"""A whole step along a Taylor series, as one program, so that a large model's terms are never copied.

Its length is chosen from the last two terms before it is taken, so none is wasted (Jorba and Zou 2005, Exp. Math. 14,
99-117).
"""

from collections.abc import Sequence
from typing import NamedTuple

from episweep.kernels.compilation.programs import Group, Signature
from episweep.model.algebra.graph import STATE, TIME, Node
from episweep.model.algebra.series import Series, is_tame, series_size, within_leg
from episweep.solve.forward.equations import Equations

# The cost of a run changes little from order 11 to 14, at tolerances from 1e-5 to 1e-10.
ORDER = 12
# Past the first of these many operations a program takes too long to compile, and is put on a tape. Past the second it
# takes too long to derive.
_LONGEST_UNROLLED, _LONGEST = 12_000, 50_000
# In one step the argument of a function that lies flat may change by this much, or by this share of itself.
_FLAT_CHANGE, _FLAT_SHARE = 3.0, 0.5


class Stride(NamedTuple):
    signature: Signature
    tame: bool  # otherwise the series can mislead, so a step is checked at its end, and may fail where others do not
    unrolled: bool


def stride(equations: Equations) -> Stride | None:
    """None where another method is called for. Mesh nodes keep steered steps short anyway."""
    system, graph, states = equations.system, equations.system.graph, equations.states
    if equations.controls or equations.guards.all or (size := series_size(equations.rates, ORDER)) > _LONGEST:
        return None
    inside = graph.leaf(("stride", "inside"), TIME)
    if not (rates := within_leg(equations.rates, system.time, inside)):
        return None
    log_tolerance, shortest, longest = (graph.leaf(("stride", name), STATE) for name in ("log", "shortest", "longest"))
    known, scales = ([graph.leaf((kind, i), STATE) for i in range(len(states))] for kind in ("rate", "scale"))
    # The rate that is known was found a hair inside its leg.
    slopes = [rate if rate.varies & TIME else leaf for rate, leaf in zip(rates, known, strict=True)]
    series = Series(states, rates, {system.time: [system.time, graph.one]}, slopes, ORDER)

    def log_reach(terms: Sequence[Node], sizes: Sequence[Node], allowed: Node, k: int) -> Node:
        ratios = [graph.apply("bit_ratio", series.term(term, k), size) for term, size in zip(terms, sizes, strict=True)]
        return (allowed - graph.apply("ratio_log2", _in_pairs("larger_bits", ratios))) * (1 / k)

    logs = [log_reach(states, scales, log_tolerance, k) for k in (ORDER - 1, ORDER)]
    if flat := series.flat_arguments:
        room = [graph.apply("greater", abs(argument) * _FLAT_SHARE, _FLAT_CHANGE) for argument in flat]
        logs += [log_reach(flat, room, graph.zero, k) for k in (1, 2, 3)]
    reach = graph.apply("rough_exp2", graph.apply("greater", _in_pairs("lesser", logs), -1000))
    # Such that adding it to the time rounds nothing.
    h = (system.time + graph.apply("lesser", graph.apply("greater", reach, shortest), longest)) - system.time

    terms = [[series.term(state, k) for k in range(1, ORDER + 1)] for state in states]
    tame = is_tame(equations.rates) and not equations.switches.foreseen
    ends = [state + h * _polynomial(own, h) for state, own in zip(states, terms, strict=True)]
    end_slopes = [] if tame else [_polynomial([term * k for k, term in enumerate(own, 1)], h) for own in terms]
    arguments: list[Group] = [system.time, inside, states, known, scales, log_tolerance, shortest, longest]
    return Stride((arguments, [ends, end_slopes, h, reach]), tame, size <= _LONGEST_UNROLLED)


def _in_pairs(op: str, nodes: list[Node]) -> Node:
    half = len(nodes) // 2
    return nodes[0].graph.apply(op, _in_pairs(op, nodes[:half]), _in_pairs(op, nodes[half:])) if half else nodes[0]


def _polynomial(terms: list[Node], x: Node) -> Node:
    """By Estrin's scheme, whose chain of dependent operations is a third as long as Horner's."""
    while len(terms) > 1:
        pairs = [low + x * high for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]
