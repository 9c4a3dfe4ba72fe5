"""Decides, for one plane, whether it carries impulse noise, of which kind, where and how dense."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from unspeck.filters._blind.spikes import Survey, gather, level_shares, survey
from unspeck.filters._picture import Plane

Kind = Literal["none", "fixed", "random", "mixed", "smeared", "lost-signal"]

SPIKE = 48
"""How far a spike stands from its neighbours, in 8-bit steps."""
DARK = 44
"""Bright points on a background below this may be stars."""

_LEAST_RATE = 0.0012  # of spikes over the picture; sparser damage is repaired spot by spot
_BURST_RATE = 0.008  # of spikes in a tile that is damaged on its own evidence
_LONGEST_CARRIED = 7
_NEIGHBOURS = np.array([(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx])
_SHIFTS = np.array([(dy, dx) for dy in range(-6, 7) for dx in range(-6, 7)])


@dataclass(frozen=True, eq=False)
class Finding:
    kind: Kind = "none"
    density: float = 0.0
    """The share of damaged samples within the damaged tiles."""
    levels: tuple[int, ...] = ()
    tiles: Plane | None = None
    """True for each damaged tile."""
    symptoms: tuple[float, ...] = ()
    age: int = 0
    """For how many frames it has been carried over."""

    @property
    def overall_density(self) -> float:
        return self.density * (1.0 if self.tiles is None else float(self.tiles.mean()))


@dataclass(frozen=True, eq=False)
class _Spikes:
    """A sample of the spikes, in 8-bit terms apart from `native`."""

    places: Plane
    values: Plane
    backgrounds: Plane
    neighbours: Plane
    native: Plane
    native_neighbours: Plane


def diagnose(
    plane: Plane, plane8: Plane, peaks: tuple[int, ...], earlier8: Plane | None, last: Finding, strength: float
) -> Finding:
    """`earlier8` is the previous input and `last` its finding. `peaks` are the values that full white may have."""
    threshold = round(min(110, SPIKE / math.sqrt(strength)))
    counts = survey(plane8, threshold)
    if _still_holds(last, plane, counts):
        return replace(last, age=last.age + 1)
    if np.count_nonzero(counts.far_jumps) > 0.8 * counts.far_jumps.size and _is_static(plane8):
        return Finding("lost-signal", 1.0)
    tiles = _damaged_tiles(counts, strength * (2 if last.kind != "none" else 1))
    if not tiles.any():
        return Finding()
    crowded = counts.crowded[tiles].mean() > 0.7
    witnesses = tiles & (counts.crowded == crowded)
    if not counts.spikes[witnesses].any():
        return Finding()
    spikes = _examine(plane, plane8, counts.examples[witnesses].reshape(-1, 2))
    rate = counts.spikes[witnesses].sum() / counts.judged[witnesses].sum()
    if rate < 0.03 and _belongs_to_scene(spikes, bool(_levels(spikes, crowded)) or rate > 0.015, earlier8, last):
        return Finding()
    finding = _steadied(_classify(plane, peaks, counts, tiles, witnesses, spikes, threshold, last), last)
    return (
        replace(finding, symptoms=_symptoms(plane, counts, finding.levels))
        if finding.tiles is not None and tiles.all()
        else finding
    )


def _symptoms(plane: Plane, counts: Survey, levels: tuple[int, ...]) -> tuple[float, ...]:
    """A few totals, one of which moves if the kind, the levels or the density do."""
    at_levels = (float(level_shares(plane, level).sum()) for level in levels)
    return float(counts.spikes.sum()), float(counts.mild_spikes.sum()), *at_levels


def _still_holds(last: Finding, plane: Plane, counts: Survey) -> bool:
    """Noise all over the picture seldom changes, and checking that it has not is much cheaper than a diagnosis."""
    if not last.symptoms or last.age >= _LONGEST_CARRIED:
        return False
    pairs = zip(last.symptoms, _symptoms(plane, counts, last.levels), strict=True)
    return all(abs(now - then) <= 0.06 * then for then, now in pairs)


def _classify(
    plane: Plane,
    peaks: tuple[int, ...],
    counts: Survey,
    tiles: Plane,
    witnesses: Plane,
    spikes: _Spikes,
    threshold: int,
    last: Finding,
) -> Finding:
    crowded = bool(counts.crowded[witnesses].all())
    rate = float(counts.spikes[witnesses].sum() / counts.judged[witnesses].sum())
    levels, level_density = _with_densities(plane, tiles, _levels(spikes, crowded), peaks)
    if level_density > 0.985:
        return Finding("lost-signal", 1.0)
    others = _off_levels(spikes.native, levels)
    if levels and _all_at_levels(spikes, levels, rate, crowded):
        if crowded or level_density < 5 * rate + 0.004:
            return Finding("fixed", level_density, levels, tiles)
        # Text or line art is drawn at that level, so the value proves nothing, and a few dots belong to it.
        return Finding("random", rate, (), tiles) if rate > _LEAST_RATE * 3 else Finding()

    jump_rate = float(np.quantile(counts.near_jumps[witnesses] / counts.samples[witnesses], 0.3)) / 2
    if _near_the_extremes(spikes, others, threshold) > (0.58 if last.kind == "smeared" else 0.68):
        return Finding("smeared", _density_for(jump_rate, 0.9) if crowded else min(1.0, 1.5 * rate), (), tiles)
    margin = threshold + (0 if crowded else 8)
    reach = np.maximum(spikes.backgrounds - margin, 0) + np.maximum(255 - margin - spikes.backgrounds, 0)
    visible = 1 / float(np.mean(256 / np.maximum(reach, 32)))
    if not crowded and level_density > 5 * rate:
        levels = ()
    if levels:  # the fixed impulses nearly all show
        visible = (visible + 0.95) / 2
    density = _density_for(jump_rate, visible) if crowded else min(1.0, rate / visible)
    return (
        Finding("mixed", max(density, level_density), levels, tiles)
        if levels
        else Finding("random", density, (), tiles)
    )


def _off_levels(values: Plane, levels: tuple[int, ...]) -> Plane:
    return (values != levels[0]) & (values != levels[-1]) if levels else np.ones(values.shape, np.bool_)


def _all_at_levels(spikes: _Spikes, levels: tuple[int, ...], rate: float, crowded: bool) -> bool:
    """Whether the spikes that are not at the levels are too few to be impulses."""
    others = _off_levels(spikes.native, levels)
    if not crowded:
        return bool(others.sum() < 4 or others.mean() < 0.04 + 0.3 * _LEAST_RATE / rate)
    # Among dense fixed impulses a clean sample is a spike too, unless clean neighbours that agree can judge it.
    clean = _off_levels(spikes.native_neighbours, levels)
    spread = np.where(clean, spikes.neighbours, 0).max(axis=1) - np.where(clean, spikes.neighbours, 255).min(axis=1)
    judged = (clean.sum(axis=1) >= 3) & (spread <= 32)
    if judged.sum() >= 30:
        return bool(others[judged].mean() < 0.09)
    return bool(np.mean(others & (clean.sum(axis=1) >= 4)) < 0.1)


def _damaged_tiles(counts: Survey, leaning: float) -> Plane:
    impulsive = 4 * counts.spikes > counts.mild_spikes  # grain has far more mild spikes than strong ones
    if np.vdot(counts.spikes, impulsive) < 4:
        return np.zeros(impulsive.shape, np.bool_)
    rate = counts.spikes / np.maximum(counts.judged, 1)
    swamped = counts.crowded & impulsive & (rate > 0.02) & (counts.near_jumps > 0.84 * counts.far_jumps)
    specked = ~counts.crowded & impulsive & (rate * leaning > _LEAST_RATE / 2)
    # A tile with too few calm samples to expect a spike has no vote.
    typical = counts.spikes[~counts.crowded].sum() / max(1, counts.judged[~counts.crowded].sum())
    voters = swamped | ~counts.crowded & (counts.judged * max(typical, _LEAST_RATE) >= 1)
    suspect = swamped | specked
    widespread = counts.samples[suspect & voters].sum() > 0.6 * max(
        counts.samples[voters].sum(), counts.samples.sum() / 3
    )
    if widespread and (swamped.any() or typical * leaning > _LEAST_RATE) and counts.spikes[suspect].sum() >= 4:
        return np.ones(rate.shape, np.bool_)
    burst = (swamped & (rate > 0.05)) | (specked & (counts.spikes >= 16) & (rate * leaning > _BURST_RATE))
    if not burst.any():
        return burst
    padded = np.pad(burst, 1)
    return burst | (suspect & (padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]))


def _examine(plane: Plane, plane8: Plane, examples: Plane) -> _Spikes:
    places = examples[examples[:, 0] >= 0]
    neighbours = gather(plane, places, _NEIGHBOURS)
    neighbours8 = neighbours if plane is plane8 else gather(plane8, places, _NEIGHBOURS)
    ys, xs = places.T
    backgrounds = np.sort(neighbours8, axis=1)[:, 4].astype(np.int32)
    return _Spikes(places, plane8[ys, xs].astype(np.int32), backgrounds, neighbours8, plane[ys, xs], neighbours)


def _levels(spikes: _Spikes, crowded: bool) -> tuple[int, ...]:
    """The lowest and highest of the values that many spikes share."""
    values, first, counts = np.unique(spikes.native, return_index=True, return_counts=True)
    common = (counts >= 0.1 * counts.sum()) & (counts >= min(5, max(2, counts.sum() // 3)))
    extreme = common & (np.abs(spikes.values[first] - 128) > 64)
    # In very dense noise the surviving samples of a flat picture are spikes as well.
    found = values[extreme if extreme.any() and crowded else common]
    return tuple(sorted({int(found[0]), int(found[-1])})) if found.size else ()


def _with_densities(
    plane: Plane, tiles: Plane, levels: tuple[int, ...], peaks: tuple[int, ...]
) -> tuple[tuple[int, ...], float]:
    """Add the opposite of a lone level, which makes no spikes on a picture that is near it, and measure both."""
    partners: dict[int, int] = {}
    for peak in peaks:
        step = (peak + 1) // 256
        for low, high in ((0, peak), (16 * step, 235 * step), (16 * step, 240 * step)):
            partners |= {high: low, low: partners.get(low, high)}
    candidates = [*levels, partners[levels[0]]] if len(levels) == 1 and levels[0] in partners else levels
    shares = {level: float(np.sort(level_shares(plane, level)[tiles])[tiles.sum() * 2 // 5]) for level in candidates}
    shares = {level: share for level, share in shares.items() if level in levels or share > shares[levels[0]] / 3}
    densities = sorted(shares.values())
    if len(densities) == 2 and densities[1] > max(0.54, 1 - densities[0] - 0.02):
        densities[1] = densities[0]  # the picture itself is at that level
    return tuple(sorted(shares)), sum(densities)


def _belongs_to_scene(spikes: _Spikes, unlike_stars: bool, earlier8: Plane | None, last: Finding) -> bool:
    """Whether the spikes are stars or glitter: they were there before, or lie on a night sky and there is no past."""
    starlike = not unlike_stars and np.mean((spikes.values > spikes.backgrounds) & (spikes.backgrounds < DARK)) > 0.9
    if earlier8 is None:
        return bool(starlike)
    chosen = slice(None, None, 1 + len(spikes.values) // 48)
    before = gather(earlier8, spikes.places[chosen], _SHIFTS).astype(np.int32)
    contrast = (spikes.values - spikes.backgrounds)[chosen, None]
    matched = ((before - spikes.backgrounds[chosen, None]) / np.where(contrast, contrast, 1) > 0.5).mean(axis=0)
    best = int(matched.argmax())
    if matched[best] < 0.7 or matched[best] < 2 * np.median(matched):
        return False
    # A frozen pattern is no better than it was a frame ago: a repeated frame, or a sensor full of hot pixels.
    return bool(_SHIFTS[best].any()) or last.kind == "none"


def _near_the_extremes(spikes: _Spikes, chosen: Plane, threshold: int) -> float:
    """The share of spikes in the outer half of the room that they have. Random values give a half.

    It errs low, by about two standard errors.
    """
    values, backgrounds = spikes.values[chosen], spikes.backgrounds[chosen]
    room = np.where(values > backgrounds, 235 - backgrounds, backgrounds - 16) - threshold
    usable = room > 8
    reached = (np.abs(values - backgrounds) - threshold)[usable] / room[usable]
    doubt = 0.9 / math.sqrt(len(reached) or 1)
    return float(np.mean((reached > 0.55) & (reached < 1.2))) - doubt if len(reached) else 0.0


def _is_static(plane8: Plane) -> bool:
    """Whether no picture is left: a sample is no more like the one two rows down than like any other."""
    stride = 1 + plane8.size // 8192
    upper, lower = (rows[::stride].astype(np.int16) for rows in (plane8[:-2], plane8[2:]))
    unclipped = (upper > 0) & (upper < 255)
    gaps = np.abs(upper - lower)[unclipped]
    if gaps.size < 0.6 * upper.size or gaps.size < 1024 or np.bincount(upper[unclipped]).max() > 0.1 * gaps.size:
        return False
    alike, nearly_alike = np.count_nonzero(gaps <= 4), np.count_nonzero((gaps > 4) & (gaps <= 9))
    return bool(
        alike < 1.2 * nearly_alike and np.abs(upper - lower).mean() > 0.96 * np.abs(upper - lower[::-1, ::-1]).mean()
    )


def _density_for(jump_rate: float, visible: float) -> float:
    """Invert the rate of jumps, given the share of impulses that land far enough from the picture to make one."""
    between_impulses = 0.67
    densities = np.linspace(0, 0.8, 33)
    expected = 2 * densities * (1 - densities) * visible + densities**2 * between_impulses
    return float(np.interp(jump_rate, np.maximum.accumulate(expected), densities))


def _steadied(finding: Finding, last: Finding) -> Finding:
    """Average out sampling noise, but follow any real change at once."""
    if finding.kind != last.kind or abs(finding.density - last.density) > 0.1 * min(last.density, 1 - last.density):
        return finding
    return Finding(finding.kind, (finding.density + 2 * last.density) / 3, finding.levels, finding.tiles)
