"""Removes impulses whose value says nothing, by rounds of predicting each sample and judging it.

Starting from a median, each round predicts every sample from the current estimate of its neighbours, mixes in a guide
(the aligned past, or another channel) where that has been agreeing, and then decides how far to believe the input. Both
decisions are weighted sums of logarithms of local differences, which makes them ratio tests. The few dozen weights of
each round are learned by scripts/training/train_rounds.py, which holds the same model in plain form.
"""

import functools
import json
import math
from importlib import resources

import numpy as np

from unspeck.filters._bands import in_bands
from unspeck.filters._blind.spikes import ranked_distances
from unspeck.filters._blind.tiles import HALO_COLUMNS, HALO_ROWS, Area, area_of, copy_tile, extend, scratch
from unspeck.filters._canvas import blank, blank_like, mirror
from unspeck.filters._jit import inline, kernel, step
from unspeck.filters._picture import Plane
from unspeck.filters._vector import (
    BLOCK,
    LANES,
    Vec,
    add_saturating,
    average,
    cast,
    load,
    load_block,
    load_float,
    reinterpret,
    sort,
    store,
    where,
    window3,
)

CERTAIN = 255
"""The isolation of a sample that is known to be damaged."""
CLUES = 8
LOG_OFFSET = 4
MEMORY_SCALE = 1 / 128

_SLIDE = 3
_MIX, _LEVEL, _BELIEF, _MEMORY, _STENCIL = range(5)


def first_guess(plane: Plane, shift: int, density: float, levels: tuple[int, ...]) -> tuple[Plane, Plane]:
    """A median as strong as the density needs, and each sample's isolation from its three nearest neighbours."""
    guess, isolation = blank_like(plane), blank(plane.shape, np.uint8)
    low, high = (levels[0], levels[-1]) if levels else (0, 0)
    in_bands(_guess, len(plane), plane, shift, density < 0.12, bool(levels), low, high, guess, isolation)
    if density > 0.3:
        once, guess = mirror(guess), blank_like(plane)
        in_bands(_guess, len(plane), once, shift, False, False, 0, 0, guess, blank_like(isolation))
    return mirror(guess), mirror(isolation)


def run_rounds(
    planes: tuple[Plane, Plane, Plane, Plane], tiles: Plane, weights: Plane, shift: int, peak: int, least_change: float
) -> Plane:
    """`planes` are the input, the guide and the results of `first_guess`. Smaller changes than `least_change` are undone."""
    out = blank_like(planes[0])
    settings = (tiles.ravel(), weights, np.float32(1 << shift), peak, np.float32(least_change))

    def run(first: int, last: int) -> None:
        _run_tiles(
            first, last, *planes, *settings, tuple(scratch(np.float32, len(weights) * _SLIDE) for _ in range(3)), out
        )

    in_bands(run, tiles.size, least=2)
    return mirror(out)


def weights_for(model: str, density: float, strength: float) -> Plane:
    return prepared(models()[model], density, strength)


@functools.cache
def models() -> dict[str, Plane]:
    stored = json.loads(resources.files(__package__).joinpath("rounds.json").read_bytes())
    return {name: np.array(weights) for name, weights in stored.items()}


def prepared(learned: Plane, density: float, strength: float) -> Plane:
    """Fold all that is constant for a plane into the weights.

    A learned row is a bias, a weight for the density, and one for each clue; the last clue is no logarithm.
    `_log` leaves its scale and offset to us.
    """
    weights = learned[..., 1:].copy()
    logs = weights[:, :_STENCIL, 1:CLUES]
    weights[..., 0] = learned[..., 0] + learned[..., 1] * (math.log2(max(density, 1e-3)) + 3) / 2
    weights[:, :_STENCIL, 0] -= (127 + LOG_OFFSET) * logs.sum(axis=2)
    weights[:, _BELIEF, 0] -= 0.2 * math.log2(strength)
    weights[:, _STENCIL, 3] = 0.25 - weights[:, _STENCIL, 1:3].sum(axis=1)
    logs /= 1 << 23
    return weights.reshape(len(weights), -1).astype(np.float32)


@kernel
def _guess(
    top: int,
    bottom: int,
    plane: Plane,
    shift: int,
    gentle: bool,
    at_levels: bool,
    low: int,
    high: int,
    guess: Plane,
    isolation: Plane,
) -> None:
    for y in range(top, bottom):
        for x in range(0, plane.shape[1], LANES):
            own, ranked, gaps = load(plane, y, x), sort(window3(plane, y, x)), ranked_distances(plane, y, x)
            store(guess, y, x, max(ranked[3], min(own, ranked[5])) if gentle else ranked[4])
            apart = min(add_saturating(average(gaps[0], gaps[1]), gaps[2] >> 1) >> shift, CERTAIN - 1)
            store(isolation, y, x, where(((own == low) | (own == high)) & at_levels, CERTAIN, apart))


@inline
def _log(difference: Vec) -> Vec:
    """A float's bits, read as an integer, are a scaled and shifted logarithm."""
    return cast(reinterpret(abs(difference) + 2), np.float32)


@inline
def _weigh(weights: Plane, row: int, clues: tuple[Vec, ...]) -> Vec:
    (a, b), (c, d, e, f, g, h) = clues
    w = weights[row * (CLUES + 1) :]
    return (a * w[1] + w[0] + b * w[2] + c * w[3] + d * w[4]) + (e * w[5] + f * w[6] + g * w[7] + h * w[8])


@inline
def _gate(weights: Plane, row: int, clues: tuple[Vec, ...]) -> Vec:
    return max(min(_weigh(weights, row, clues), 1), 0)


@inline
def _ring(plane: Plane, y: int, x: int) -> tuple[Vec, ...]:
    above = (load_block(plane, y - 1, x - 1), load_block(plane, y - 1, x), load_block(plane, y - 1, x + 1))
    below = (load_block(plane, y + 1, x - 1), load_block(plane, y + 1, x), load_block(plane, y + 1, x + 1))
    return (*above, load_block(plane, y, x - 1), load_block(plane, y, x + 1), *below)


@inline
def _from_space(estimate: Plane, y: int, x: int, weights: Plane) -> tuple[Vec, Vec]:
    """What the neighbours predict, and how busy they are."""
    a, b, c, d, e, f, g, h = _ring(estimate, y, x)
    across, down, diagonal = d + e, b + g, (a + h) + (c + f)
    far = (load_block(estimate, y - 2, x) + load_block(estimate, y + 2, x)) + (
        load_block(estimate, y, x - 2) + load_block(estimate, y, x + 2)
    )
    w = weights[_STENCIL * (CLUES + 1) :]
    activity = (abs(diagonal - down * 2) + abs(diagonal - across * 2)) + (abs(a - h) + abs(c - f))
    return (across + down) * w[1] + diagonal * w[2] + far * w[3], activity


@inline
def _against_guide(gap: Plane, y: int, x: int) -> tuple[Vec, Vec]:
    """The neighbours' mean offset from the guide, and their scatter about it."""
    a, b, c, d, e, f, g, h = _ring(gap, y, x)
    mean = (((a + b) + (c + d)) + ((e + f) + (g + h))) * 0.125
    scatter = (abs(a - mean) + abs(b - mean)) + (abs(c - mean) + abs(d - mean))
    return mean, scatter + ((abs(e - mean) + abs(f - mean)) + (abs(g - mean) + abs(h - mean)))


@step
def _round(
    plane: Plane,
    isolation: Plane,
    area: Area,
    per_unit: float,
    weights: Plane,
    estimate: Plane,
    gap: Plane,
    memory: Plane,
) -> None:
    """Each result is written _SLIDE rows up, over rows that have been read for the last time."""
    top, left, rows, columns = area
    for y in range(rows):
        for x in range(0, columns, BLOCK):
            given, apart = load_float(plane, top + y, left + x) * per_unit, load_float(isolation, top + y, left + x)
            last = load_block(estimate, y, x)
            guide = last - load_block(gap, y, x)
            spatial, activity = _from_space(estimate, y, x, weights)
            offset, scatter = _against_guide(gap, y, x)
            guided = guide + offset
            recalled = (load_block(memory, y - 1, x - 1) + load_block(memory, y - 1, x + 1)) + (
                load_block(memory, y + 1, x - 1) + load_block(memory, y + 1, x + 1)
            )
            shared = (_log(activity), _log(scatter), _log(given - spatial), _log(given - guided), _log(apart), recalled)
            clues = ((_log(offset), _log(last - guided)), shared)
            predicted = (
                spatial + (guided - spatial) * _gate(weights, _MIX, clues) - offset * _gate(weights, _LEVEL, clues)
            )
            clues = ((_log(given - predicted), _log(last - predicted)), shared)
            belief = where(apart == CERTAIN, 0, _gate(weights, _BELIEF, clues))
            result = predicted + (given - predicted) * belief
            store(estimate, y - _SLIDE, x, result)
            store(gap, y - _SLIDE, x, result - guide)
            store(memory, y - _SLIDE, x, _weigh(weights, _MEMORY, clues))


@kernel
def _run_tiles(
    first: int,
    last: int,
    plane: Plane,
    guide: Plane,
    guess: Plane,
    isolation: Plane,
    tiles: Plane,
    weights: Plane,
    unit: float,
    peak: int,
    least_change: float,
    work: tuple[Plane, Plane, Plane],
    out: Plane,
) -> None:
    per_unit = np.float32(1) / unit
    for tile in range(first, last):
        area = top, left, rows, columns = area_of(plane, tile)
        if not tiles[tile]:
            copy_tile(plane, area, out)
            continue
        start = len(weights) * _SLIDE
        estimate, gap, memory = work[0][start:], work[1][start:], work[2][start:]
        for y in range(rows):
            for x in range(0, columns, BLOCK):
                value = load_float(guess, top + y, left + x)
                store(estimate, y, x, value * per_unit)
                store(gap, y, x, (value - load_float(guide, top + y, left + x)) * per_unit)
                store(memory, y, x, load_float(isolation, top + y, left + x) * MEMORY_SCALE)
        for round_weights in weights:
            for held in (estimate, gap, memory):
                extend(held, rows, columns)
            _round(plane, isolation, area, per_unit, round_weights, estimate, gap, memory)
            start -= _SLIDE
            estimate, gap, memory = work[0][start:], work[1][start:], work[2][start:]
        for y in range(HALO_ROWS, rows - HALO_ROWS):
            for x in range(HALO_COLUMNS, columns - HALO_COLUMNS, BLOCK):
                given, result = load_float(plane, top + y, left + x), min(load_block(estimate, y, x) * unit, peak)
                store(out, top + y, left + x, where(abs(result - given) < least_change * unit, given, result))
