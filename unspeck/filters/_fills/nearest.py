"""A trimmed mean of the nearest clean samples. Using at most eight keeps them in registers at any density."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from unspeck.filters._canvas import MARGIN
from unspeck.filters._jit import inline, kernel
from unspeck.filters._passes import plane_from
from unspeck.filters._picture import Plane, Scale
from unspeck.filters._ranking import MEDIAN, absent, rounded_mean, trimmed_count
from unspeck.filters._sources import kulkarni
from unspeck.filters._stage import Fill, option
from unspeck.filters._vector import LANES, Vec, lane_bits, lane_index, load, sort, splat, store, where, widen

MOST_SAMPLES = 8
_GROUP = 4  # each distance has a multiple of four neighbours


@functools.cache
def _search_order(radius: int, enough: int) -> Plane:
    """Rows of (dy, dx, need), nearest first. After a row, a pixel that holds `need` samples stops looking."""
    span = range(-radius, radius + 1)
    # Opposite neighbours follow each other, so that stopping part of the way round favours no side.
    halves = sorted((at for at in itertools.product(span, span) if at > (0, 0)), key=lambda at: at[0] ** 2 + at[1] ** 2)
    offsets = [(sign * dy, sign * dx) for dy, dx in halves for sign in (1, -1)]
    return np.array([(*at, enough if seen >= 8 else MOST_SAMPLES) for seen, at in enumerate(offsets, 1)])


@inline
def _push(held: tuple[Vec, ...], samples: Vec, taken: Vec) -> tuple[Vec, ...]:
    a, b, c, d, e, f, g, h = held
    return (
        where(taken, samples, a), where(taken, a, b), where(taken, b, c), where(taken, c, d),
        where(taken, d, e), where(taken, e, f), where(taken, f, g), where(taken, g, h),
    )  # fmt: skip


@inline
def _trimmed_mean(held: tuple[Vec, ...], count: Vec, trim: int) -> Vec:
    cut = trimmed_count(count, trim)
    kept = count - 2 * cut
    total = widen(splat(0, count))
    place = 0 - cut  # wraps round, so the ranks that are cut from below are too large as well
    for samples in sort(held):
        total += widen(where(place < kept, samples, 0))
        place += 1
    return rounded_mean(total, kept, count)


@kernel
def _fill(top: int, bottom: int, out: Plane, plane: Plane, mask: Plane, order: Plane, trim: int) -> None:
    width = plane.shape[1]
    for y in range(top, bottom):
        for x in range(0, width, LANES):
            result = load(plane, y, x)
            looking = load(mask, y, x) != 0
            if x + LANES > width:
                looking &= lane_index(result) < width - x
            if lane_bits(looking):
                none = absent(result)
                held = (none, none, none, none, none, none, none, none)
                seen = splat(0, result)
                for start in range(0, len(order), _GROUP):
                    for member in range(_GROUP):
                        dy, dx = order[start + member, 0], order[start + member, 1]
                        clean = looking & (load(mask, y + dy, x + dx) == 0)
                        held = _push(held, load(plane, y + dy, x + dx), clean & (seen < MOST_SAMPLES))
                        seen = where(clean, seen + 1, seen)
                    looking &= seen < order[start + _GROUP - 1, 2]
                    if not lane_bits(looking):
                        break
                result = where(seen > 0, _trimmed_mean(held, min(seen, MOST_SAMPLES), trim), result)
            store(out, y, x, result)


def fill_nearest(plane: Plane, mask: Plane, enough: int, trim: int, radius: int) -> Plane:
    """Look outwards from 3x3, four neighbours at a time, until `enough` are clean. With none in reach, change nothing.

    `trim` is the percentage to leave out at each end.
    """
    return plane_from(_fill, plane, mask, _search_order(radius, enough), trim)


@dataclass
class FillNearest(Fill):
    """Takes a trimmed mean of the nearest clean samples."""

    suits = "dots at any density"
    source = kulkarni("3.6")

    clean: int = option(3, "Look beyond 3x3 until this many samples are clean.", 1, MOST_SAMPLES)
    trim: int = option(25, "Percentage left out at each end: 0 is the mean and 50 the median.", 0, MEDIAN)
    radius: int = option(10, "The farthest to look.", 1, MARGIN)

    def fill(self, plane: Plane, mask: Plane, scale: Scale) -> Plane:
        return fill_nearest(plane, mask, self.clean, self.trim, self.radius)
