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

Line = tuple[Vec, Vec, Vec]
"""Two opposite neighbours: their mean, whether their sum is odd (in the lowest bit), and whether either is suspect."""
Direction = tuple[Vec, Vec]
"""How much the samples differ along it, and their mean."""


@inline
def _line(one: Vec, other: Vec, least: Vec, span: Vec) -> Line:
    # A sample below `least` wraps round to above `span`.
    return average(one, other), one ^ other, max(one - least, other - least) > span


@inline
def _mean_of_four(first: Line, second: Line) -> Vec:
    """(sum + 2) // 4 without widening: averaging twice rounds up once too often when a pair's sum is odd."""
    return average(first[0], second[0]) - ((first[1] | second[1]) & (first[0] ^ second[0]) & 1)


@inline
def _flatter(best: Direction, first: Line, second: Line, one_step: Vec, other_step: Vec) -> Direction:
    """`best`, or the direction that two lines make up if it is flatter and holds nothing suspect."""
    difference = min(add_saturating(one_step, other_step), absent(one_step) - 1)
    flatter = (difference < best[0]) & ~(first[2] | second[2])
    return where(flatter, difference, best[0]), where(flatter, _mean_of_four(first, second), best[1])


@inline
def along_edge(window: tuple[Vec, ...], spread: int) -> Vec:
    a, b, c, d, _, e, f, g, h = window
    ranked = sort(window)
    least = excess(ranked[3], spread)
    span = add_saturating(ranked[5], spread) - least
    ah, bg = _line(a, h, least, span), _line(b, g, least, span)
    cf, de = _line(c, f, least, span), _line(d, e, least, span)
    best = (absent(a), _mean_of_four(_line(a, b, least, span), _line(b, c, least, span)))
    best = _flatter(best, ah, de, distance(d, h), distance(a, e))
    best = _flatter(best, ah, bg, distance(a, g), distance(b, h))
    best = _flatter(best, bg, bg, distance(b, g), distance(b, g))
    best = _flatter(best, cf, bg, distance(b, f), distance(c, g))
    best = _flatter(best, cf, de, distance(c, d), distance(e, f))
    best = _flatter(best, de, de, distance(d, e), distance(d, e))
    best = _flatter(best, ah, ah, distance(a, h), distance(a, h))
    best = _flatter(best, cf, cf, distance(c, f), distance(c, f))
    cross = sort((b, g, d, e))
    return min(max(best[1], cross[1]), cross[2])  # the median of all five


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
