"""Fills flagged samples smoothly, with fine detail borrowed from a guide where the guide has earned it.

1. Known samples spread into the holes, ring by ring. Flagged values are never read.
2. The guide (the aligned past, or another channel) has the same holes cut and closed. A local regression of one's
   detail on the other's gives the share of the guide to trust. At a cut or an occlusion it falls to zero.
3. A few sweeps relax the holes towards the surface of least bending, plus that share of the guide's bending.

The sweeps work in fixed point, in integers twice as deep as the samples: 8-bit video then has twice float's lanes.
"""

from typing import NamedTuple

import numpy as np

from unspeck.filters._bands import in_bands
from unspeck.filters._blind.tiles import (
    HALO_COLUMNS,
    HALO_ROWS,
    ROWS_AHEAD,
    Area,
    area_of,
    copy_tile,
    extend,
    flagged_part,
    grid_shape,
    scratch,
)
from unspeck.filters._canvas import blank_like, mirror
from unspeck.filters._jit import inline, kernel, step
from unspeck.filters._picture import Plane
from unspeck.filters._vector import (
    BLOCK,
    LANES,
    Vec,
    average,
    cast,
    distance,
    lane_bits,
    load,
    load_block,
    load_two_blocks,
    prefetch,
    scaled,
    splat,
    store,
    total,
    where,
)

_FRACTION_BITS = 5
_CELL = 8  # rows that share one regression
_MOST_DETAIL = 63  # in half steps of 8 bits; a cell's squares then fit in 16 bits
_HALF = 1 << (_FRACTION_BITS - 1)
_WHOLE_SHARE = 1 << 14
_PLAIN = 7  # a guide with hardly any detail above this has nothing but grain to lend
_DOUBT = 100  # the detail, squared and summed, at which a cell's regression counts as much as its tile's

Stencil = tuple[np.int16, ...]


class _Settings(NamedTuple):
    peak: int
    shift: int
    """The bits that the samples have beyond 8."""
    sweeps: int
    keep_within: int
    sparse: bool
    stencil: Stencil


class _Scratch(NamedTuple):
    closed: Plane
    closed_guide: Plane
    spare: Plane
    work: Plane
    bending: Plane
    shares: Plane
    sums: Plane


def smooth_fill(
    plane: Plane,
    mask: Plane,
    bits: int,
    guide: Plane | None = None,
    *,
    used_bits: int | None = None,
    density: float = 0.0,
    sweeps: int = 6,
    keep_within: float = 0.0,
) -> Plane:
    """A copy of `plane` with its flagged samples filled. All three planes are canvases with mirrored margins.

    `density` is about the share that is flagged. A flagged sample whose fill is within `keep_within` 8-bit steps of it
    is left alone.
    """
    out = blank_like(plane)
    shift = (used_bits or bits) - 8
    deep = np.int16 if plane.dtype == np.uint8 else np.int32
    settings = _Settings(
        (1 << bits) - 1, shift, sweeps, round(keep_within * 2**shift), density < 0.01, _stencil(density)
    )
    planes = (plane, mask, plane if guide is None else guide)

    def fill_tiles(first: int, last: int) -> None:
        room = _Scratch(*scratch(*[plane.dtype] * 3, deep, deep, deep, np.float32))
        _fill_tiles(first, last, *planes, guide is not None, settings, room, out)

    rows, columns = grid_shape(plane)
    in_bands(fill_tiles, rows * columns, least=2)
    return mirror(out)


def _stencil(density: float) -> Stencil:
    """The weights of the near, diagonal and far neighbours, the last two negated, in 65536ths.

    The biharmonic's are 0.4, 0.1 and 0.05. Sparse holes do better with a little more reach, and dense ones with more
    tension, which damps the overshoot between distant samples.
    """
    tension = min(1, max(0, 2 * density - 0.8))
    near, diagonal = 0.41 - 0.05 * tension, 0.09 + 0.01 * tension
    return tuple(np.int16(round(weight * 65536)) for weight in (near, diagonal, near - diagonal - 0.25))


@inline
def _merge(a: Vec, b: Vec) -> Vec:
    """The mean of those that are known, where zero stands for unknown."""
    return where(min(a, b) == 0, a | b, average(a, b))


@inline
def _from_neighbours(plane: Plane, y: int, x: int) -> Vec:
    near = _merge(
        _merge(load(plane, y, x - 1), load(plane, y, x + 1)), _merge(load(plane, y - 1, x), load(plane, y + 1, x))
    )
    diagonal = _merge(
        _merge(load(plane, y - 1, x - 1), load(plane, y + 1, x + 1)),
        _merge(load(plane, y - 1, x + 1), load(plane, y + 1, x - 1)),
    )
    return _merge(near, _merge(near, diagonal))


@step
def _close_holes(plane: Plane, mask: Plane, area: Area, closed: Plane, spare: Plane) -> bool:
    """Spread the known samples over the whole area. Returns false if there are none."""
    top, left, rows, columns = area
    known = np.uint64(0)
    for y in range(rows):
        for x in range(0, columns, LANES):
            prefetch(plane, top + y + ROWS_AHEAD, left + x + LANES // 2)
            prefetch(mask, top + y + ROWS_AHEAD, left + x + LANES // 2)
            here = load(mask, top + y, left + x) == 0
            store(spare, y, x, where(here, max(load(plane, top + y, left + x), 1), 0))
            known |= lane_bits(here)
    source, target, passes, holes = spare, closed, 0, known
    while holes or (known and passes % 2 == 0):
        extend(source, rows, columns)
        holes = np.uint64(0)
        for y in range(rows):
            for x in range(0, columns, LANES):
                value = load(source, y, x)
                if lane_bits(value == 0):
                    value = where(value == 0, _from_neighbours(source, y, x), value)
                    holes |= lane_bits(value == 0)
                store(target, y, x, value)
        source, target, passes = target, source, passes + 1
    return known != 0


@inline
def _ring_sum(plane: Plane, y: int, x: int, dy: int, dx: int, like: Plane) -> Vec:
    """The sample at (dy, dx) from the centre and its three quarter turns."""
    one = cast(load(plane, y + dy, x + dx), like) + cast(load(plane, y - dy, x - dx), like)
    return one + (cast(load(plane, y + dx, x - dy), like) + cast(load(plane, y - dx, x + dy), like))


@inline
def _pull(work: Plane, y: int, x: int, stencil: Stencil) -> Vec:
    """How far the 13-point biharmonic stencil would move each sample."""
    own = load(work, y, x) << 2
    near, diagonal = _ring_sum(work, y, x, 0, 1, work) - own, _ring_sum(work, y, x, 1, 1, work) - own
    far = _ring_sum(work, y, x, 0, 2, work) - own
    return scaled(near, stencil[0]) - scaled(diagonal, stencil[1]) - scaled(far, stencil[2])


@inline
def _detail(plane: Plane, y: int, x: int, shift: int, like: Plane) -> Vec:
    laplacian = (cast(load(plane, y, x), like) << 2) - _ring_sum(plane, y, x, 0, 1, like)
    return max(min(laplacian >> (shift + 1), _MOST_DETAIL), -_MOST_DETAIL)


@step
def _regress(closed: Plane, guide: Plane, rows: int, columns: int, shift: int, sums: Plane, shares: Plane) -> None:
    """Leave in row n of `shares` how much of the guide's detail shows in cell n of the picture."""
    cells = (rows + _CELL - 1) // _CELL
    for cell in range(cells):
        for x in range(0, columns, LANES):
            product = power = splat(0, load(shares, 0, 0))
            for y in range(cell * _CELL, min(rows, cell * _CELL + _CELL), 2):
                borrowed = _detail(guide, y, x, shift, shares)
                product += borrowed * _detail(closed, y, x, shift, shares)
                power += borrowed * borrowed
            store(sums, cell, x, product)
            store(sums, cells + cell, x, power)
    extend(sums, 2 * cells, columns)
    all_products = all_powers = splat(0, load_block(sums, 0, 0))
    for cell in range(cells):
        for x in range(0, columns, BLOCK):
            all_products += load_block(sums, cell, x)
            all_powers += load_block(sums, cells + cell, x)
    # Where a cell says little, as inside a large hole, the whole tile decides.
    prior = _DOUBT * total(all_products) / (total(all_powers) + _DOUBT)
    for cell in range(cells):
        for x in range(0, columns, BLOCK):
            product, power = splat(prior, all_powers), splat(_DOUBT, all_powers)
            for dx in range(-5, 6):
                product += load_block(sums, cell, x + dx)
                power += load_block(sums, cells + cell, x + dx)
            share = max(min(product / power, 1), -1)
            store(shares, cell, x, share * _WHOLE_SHARE)


@inline
def _fixed(plane: Plane, y: int, x: int, like: Plane) -> Vec:
    return cast(load(plane, y, x), like) << _FRACTION_BITS


@step
def _borrow(guide: Plane, area: Area, shares: Plane, work: Plane, bending: Plane, stencil: Stencil) -> None:
    """Leave the guide in `work`, and the trusted share of its pull in `bending`."""
    top, left, rows, columns = area
    for y in range(rows):
        for x in range(0, columns, LANES):
            store(work, y, x, _fixed(guide, top + y, left + x, work))
    extend(work, rows, columns)
    for y in range(rows):
        for x in range(0, columns, LANES):
            store(bending, y, x, scaled(_pull(work, y, x, stencil) << 2, load(shares, y // _CELL, x)))


@step
def _relax(mask: Plane, area: Area, work: Plane, bending: Plane, stencil: Stencil) -> None:
    top, left, rows, columns = area
    for y in range(rows):
        # Each store waits one turn: the next vector's loads overlap it, and would stall.
        pending = load(work, y, 0)
        for x in range(0, columns, LANES):
            value = load(work, y, x)
            relaxed = value + _pull(work, y, x, stencil) - load(bending, y, x)
            store(work, y, max(0, x - LANES), pending)
            pending = where(load(mask, top + y, left + x) != 0, relaxed, value)
        store(work, y, columns - LANES, pending)


@step
def _has_detail(guide: Plane, area: Area, shift: int, like: Plane) -> bool:
    top, left, rows, columns = area
    strong = lines = 0
    for y in range(top + HALO_ROWS, top + rows - HALO_ROWS, 5):
        lines += 1
        for x in range(left, left + columns, LANES):
            strong += total(abs(_detail(guide, y, x, shift, like)) > _PLAIN)
    return strong > 0.025 * lines * columns


@step
def _fill_area(
    plane: Plane, mask: Plane, guide: Plane, guided: bool, area: Area, settings: _Settings, room: _Scratch, out: Plane
) -> None:
    """`room.closed` holds the area with its holes closed."""
    top, left, rows, columns = area
    closed, closed_guide, spare, work, bending, shares, sums = room
    if guided:
        _close_holes(guide, mask, area, closed_guide, spare)
        extend(closed, rows, columns)
        extend(closed_guide, rows, columns)
        _regress(closed, closed_guide, rows, columns, settings.shift, sums, shares)
        _borrow(guide, area, shares, work, bending, settings.stencil)
    for y in range(rows):
        for x in range(0, columns, LANES):
            start = _fixed(closed, y, x, work)
            start = where(start == 1 << _FRACTION_BITS, 0, start)  # closing had to store black as 1
            if guided:
                lost = load(work, y, x) - _fixed(closed_guide, y, x, work)
                start += scaled(lost << 2, load(shares, y // _CELL, x))
            else:
                store(bending, y, x, splat(0, start))
            known = load(mask, top + y, left + x) == 0
            store(work, y, x, where(known, _fixed(plane, top + y, left + x, work), start))
    extend(work, rows, columns)
    for _ in range(settings.sweeps):
        _relax(mask, area, work, bending, settings.stencil)
    for y in range(HALO_ROWS, rows - HALO_ROWS):
        for first in range(HALO_COLUMNS, columns - HALO_COLUMNS, 2 * BLOCK):
            x = min(first, columns - HALO_COLUMNS - 2 * BLOCK)
            prefetch(out, top + y + ROWS_AHEAD, left + x)
            given = load_two_blocks(plane, top + y, left + x)
            filled = cast(max(min((load_two_blocks(work, y, x) + _HALF) >> _FRACTION_BITS, settings.peak), 0), given)
            store(out, top + y, left + x, where(distance(filled, given) <= settings.keep_within, given, filled))


@kernel
def _fill_tiles(
    first: int,
    last: int,
    plane: Plane,
    mask: Plane,
    guide: Plane,
    guided: bool,
    settings: _Settings,
    room: _Scratch,
    out: Plane,
) -> None:
    for tile in range(first, last):
        whole = area_of(plane, tile)
        area = flagged_part(mask, whole) if settings.sparse else whole
        can_fill = area[2] > 0 and _close_holes(plane, mask, area, room.closed, room.spare)
        if settings.sparse or not can_fill:
            copy_tile(plane, whole, out)
        if can_fill:
            worth_it = guided and _has_detail(guide, area, settings.shift, room.work)
            _fill_area(plane, mask, guide, worth_it, area, settings, room, out)
