"""The decision tree's edge-preserving filter. The neighbours have the paper's names: a b c / d . e / f g h."""

from dataclasses import dataclass

from unspeck.filters._jit import inline, kernel
from unspeck.filters._passes import plane_from
from unspeck.filters._picture import Plane, Scale
from unspeck.filters._ranking import absent
from unspeck.filters._sources import DECISION_TREE
from unspeck.filters._stage import Fill, option
from unspeck.filters._vector import (
    LANES,
    Vec,
    add_saturating,
    average,
    distance,
    excess,
    lane_bits,
    load,
    sort,
    store,
    where,
    window3,
)

Direction = tuple[Vec, Vec]
"""How much the samples differ along it, and their mean."""


@inline
def _direction(one: Vec, other: Vec, third: Vec, fourth: Vec, suspect: Vec) -> Direction:
    """Two pairs of samples that lie along one direction. A suspect one ranks after all others."""
    last = absent(one)
    difference = min(add_saturating(distance(one, other), distance(third, fourth)), last - 1)
    return where(suspect, last, difference), _mean_of_four(one, other, third, fourth)


@inline
def _mean_of_four(one: Vec, other: Vec, third: Vec, fourth: Vec) -> Vec:
    """(sum + 2) // 4 without widening: averaging twice rounds up once too often when a pair's sum is odd."""
    first, second = average(one, other), average(third, fourth)
    return average(first, second) - (((one ^ other) | (third ^ fourth)) & (first ^ second) & 1)


@inline
def _flatter(best: Direction, rival: Direction) -> Direction:
    return min(best[0], rival[0]), where(rival[0] < best[0], rival[1], best[1])


@inline
def along_edge(window: tuple[Vec, ...], spread: int) -> Vec:
    a, b, c, d, _, e, f, g, h = window
    ranked = sort(window)
    least = excess(ranked[3], spread)
    span = add_saturating(ranked[5], spread) - least
    # A sample below `least` wraps round to above `span`.
    bad_a, bad_b, bad_c, bad_d = a - least > span, b - least > span, c - least > span, d - least > span
    bad_e, bad_f, bad_g, bad_h = e - least > span, f - least > span, g - least > span, h - least > span
    best = (absent(a), _mean_of_four(a, b, b, c))
    best = _flatter(best, _direction(d, h, a, e, bad_d | bad_h | bad_a | bad_e))
    best = _flatter(best, _direction(a, g, b, h, bad_a | bad_g | bad_b | bad_h))
    best = _flatter(best, _direction(b, g, b, g, bad_b | bad_g))
    best = _flatter(best, _direction(b, f, c, g, bad_b | bad_f | bad_c | bad_g))
    best = _flatter(best, _direction(c, d, e, f, bad_c | bad_d | bad_e | bad_f))
    best = _flatter(best, _direction(d, e, d, e, bad_d | bad_e))
    best = _flatter(best, _direction(a, h, a, h, bad_a | bad_h))
    best = _flatter(best, _direction(c, f, c, f, bad_c | bad_f))
    return sort((best[1], b, d, e, g))[2]


@kernel
def _fill(top: int, bottom: int, out: Plane, plane: Plane, mask: Plane, spread: int) -> None:
    for y in range(top, bottom):
        for x in range(0, plane.shape[1], LANES):
            result, flagged = load(plane, y, x), load(mask, y, x) != 0
            if lane_bits(flagged):
                result = where(flagged, along_edge(window3(plane, y, x), spread), result)
            store(out, y, x, result)


@dataclass
class FillEdge(Fill):
    """Takes the mean along the flattest of eight directions that hold no outlier."""

    suits = "sparse dots on edges"
    source = DECISION_TREE

    spread: int = option(15, "A neighbour more than this beyond the 4th or 6th of nine is an outlier.", 0, 255)

    def fill(self, plane: Plane, mask: Plane, scale: Scale) -> Plane:
        return plane_from(_fill, plane, mask, scale.from_8bit(self.spread))
