"""Finds the horizontal damage of analog links and tape: short dropouts, lost lines and bands."""

from dataclasses import dataclass

import numpy as np

from unspeck.filters._blind.impulses import STRENGTH_HELP
from unspeck.filters._blind.runs import FAINT_STEP, STARK_STEP, list_runs
from unspeck.filters._canvas import empty_mask, mirror, zeros
from unspeck.filters._gauge import as_8bit, used_bits
from unspeck.filters._jit import kernel
from unspeck.filters._picture import Picture, Plane
from unspeck.filters._stage import Detector, option
from unspeck.filters._vector import BLOCK, distance, load_block, sample, total

_OUTBREAK = 3  # this many stark runs, on different rows, show that the link is dropping out
_ALERT_FRAMES = 3
_FLAT = 6
_LEAST_LINE = 32


@dataclass
class FindDropouts(Detector):
    """Flags flat horizontal runs, lines and bands that the previous frame did not have.

    A clear-cut run is flagged on its own. Once there are several, fainter ones are flagged too.
    """

    suits = "dropouts, lost lines and bands from analog links and tape"
    finds = "streaks"

    strength: float = option(1.0, STRENGTH_HELP, 0.25, 4)

    def __post_init__(self) -> None:
        self._earlier: list[Plane | None] = [None] * 3
        self._flagged: tuple[Plane, ...] = ()
        self._alert = [0] * 3

    @property
    def memory(self) -> int:
        return _ALERT_FRAMES

    def detect_all(self, picture: Picture) -> tuple[Plane, ...]:
        bits = used_bits(picture)
        self._flagged = tuple(self._detect(as_8bit(plane, bits), index) for index, plane in enumerate(picture.planes))
        return self._flagged

    def _detect(self, plane: Plane, index: int) -> Plane:
        earlier, self._earlier[index] = self._earlier[index], plane
        faint, stark = (min(100, round(least / self.strength**0.5)) for least in (FAINT_STEP, STARK_STEP))
        was_alert = self._alert[index] > 0
        # In an outbreak the last frame's own dropouts must not vouch for this one's.
        suspect = self._flagged[index] if was_alert else empty_mask(plane.shape)
        runs = list_runs(plane, earlier, suspect, faint if was_alert else stark)
        stark_rows = runs[runs[:, 3] != 0, 0]
        outbreak = len(stark_rows) >= _OUTBREAK and np.count_nonzero(np.diff(stark_rows) > 1) + 1 >= _OUTBREAK
        self._alert[index] = _ALERT_FRAMES if outbreak else max(0, self._alert[index] - 1)
        if outbreak and not was_alert:
            runs = list_runs(plane, earlier, suspect, faint)
        elif not outbreak and not (was_alert and len(stark_rows)):
            # Without a past, one clear-cut line may as well be a dash or a rule.
            runs = runs[(runs[:, 3] != 0) & (earlier is not None)]
        bands = _lost_bands(plane, earlier, self._flagged[index] if self._flagged else suspect, faint)
        if not len(runs) and not bands:
            return empty_mask(plane.shape)
        mask = zeros(plane.shape)
        for y, first, last, _ in runs.tolist():
            mask[y, first:last] = 255
        for top, bottom in bands:
            mask[top:bottom] = 255
        return mirror(mask)


def _lost_bands(plane: Plane, earlier: Plane | None, flagged: Plane, least_step: int) -> list[tuple[int, int]]:
    """The ranges of rows that are flat from edge to edge, cut across the picture, and are new."""
    height, width = plane.shape
    if width < _LEAST_LINE:
        return []
    levels = np.empty(height, np.int64)
    if not _flat_rows(plane, levels):
        return []
    starts = np.flatnonzero(np.abs(np.diff(levels, prepend=-999, append=-999)) > _FLAT)
    bands = []
    for top, bottom in zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True):
        level = levels[top]
        if level < 0 or bottom - top > (max(3, height // 40) if earlier is None else height // 4):
            continue
        sides = [y for y in (top - 1, bottom) if 0 <= y < height]
        if earlier is None and (len(sides) < 2 or all(np.ptp(plane[y]) == 0 for y in sides)):
            continue  # a border, or a rule in a drawing
        if any(np.mean(np.abs(plane[y] - level) > least_step) < 0.2 for y in sides):
            continue
        if earlier is None or _is_new(earlier, flagged, top, bottom, level):
            bands.append((top, bottom))
    return bands


def _is_new(earlier: Plane, flagged: Plane, top: int, bottom: int, level: int) -> bool:
    """Whether the previous frame had no such line in this place, nor a real one close by."""
    nearby = np.arange(max(0, top - 8), min(len(earlier), bottom + 8))
    alike = (np.abs(earlier[nearby, ::4] - level) <= _FLAT).mean(axis=1) > 0.85
    inside = (nearby >= top) & (nearby < bottom)
    return not (alike[inside].all() or (alike & (flagged[nearby].min(axis=1) == 0)).any())


@kernel
def _flat_rows(plane: Plane, levels: Plane) -> bool:
    """Give each row that is nine tenths flat its level, and the others -999. Returns whether any is flat."""
    height, width = plane.shape
    any_flat = False
    for y in range(height):
        a, b, c = sample(plane, y, width // 6), sample(plane, y, width // 2), sample(plane, y, width * 5 // 6)
        level, strays = max(min(a, b), min(max(a, b), c)), 0
        for x in range(0, width - BLOCK + 1, BLOCK):
            strays += total(distance(load_block(plane, y, x), level) > _FLAT)
            if strays * 10 > width:
                break
        levels[y] = level if strays * 10 <= width else -999
        any_flat |= strays * 10 <= width
    return any_flat
