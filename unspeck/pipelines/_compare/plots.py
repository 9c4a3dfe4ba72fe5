"""The report's two plots, as inline SVG, so that it needs no script and no plotting library."""

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Point = tuple[float, float]

_WIDTH, _HEIGHT = 560, 360
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 452, 12, 314  # the frame; labels go to the right of it
_LINE = 13
_LONGEST_LABEL = 15


@dataclass(frozen=True)
class Series:
    name: str
    colour: str
    points: Sequence[Point]


@dataclass(frozen=True)
class _Axis:
    ticks: list[float]
    start: float
    end: float
    warp: Callable[[float], float] = float

    def place(self, value: float) -> float:
        first, last = self.warp(self.ticks[0]), self.warp(self.ticks[-1])
        return round(self.start + (self.warp(value) - first) / (last - first) * (self.end - self.start), 1)


def plot(series: Sequence[Series], x_title: str, y_title: str, *, log_x: bool = False) -> str:
    """A line through each series' points, with its name level with the last one."""
    xs, ys = zip(*(point for each in series for point in each.points), strict=True)
    across = _Axis(_decades(xs), _LEFT, _RIGHT, math.log10) if log_x else _Axis(_round_ticks(xs), _LEFT, _RIGHT)
    up = _Axis(_round_ticks(ys), _BOTTOM, _TOP)
    parts = _frame(across, up, x_title, y_title)
    rows = _spread([up.place(each.points[-1][1]) for each in series])
    for each, row in zip(series, rows, strict=True):
        name, placed = html.escape(each.name), [(across.place(x), up.place(y)) for x, y in each.points]
        label = each.name if len(each.name) <= _LONGEST_LABEL else f"{each.name[: _LONGEST_LABEL - 1]}…"
        dots = (
            f'<circle cx="{cx}" cy="{cy}" r="3.5"><title>{name}: {y:.2f} at {x:.3g}</title></circle>'
            for (cx, cy), (x, y) in zip(placed, each.points, strict=True)
        )
        parts.append(
            f'<g class="series" style="color:{each.colour}">'
            f'<path class="leader" d="M{placed[-1][0]},{placed[-1][1]}H{_RIGHT}L{_RIGHT + 12},{row}"/>'
            f'<polyline points="{" ".join(f"{x},{y}" for x, y in placed)}"/>{"".join(dots)}'
            f'<text x="{_RIGHT + 15}" y="{row + 4}">{html.escape(label)}<title>{name}</title></text></g>'
        )
    box = f"0 0 {_WIDTH} {max(_HEIGHT, max(rows) + _LINE)}"
    return f'<svg viewBox="{box}" role="img" aria-label="{y_title} against {x_title}">{"".join(parts)}</svg>'


def _frame(across: _Axis, up: _Axis, x_title: str, y_title: str) -> list[str]:
    parts = [
        f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_HEIGHT - 6}" text-anchor="middle">{x_title}</text>',
        f'<text transform="translate(13 {(_TOP + _BOTTOM) / 2}) rotate(-90)" text-anchor="middle">{y_title}</text>',
    ]
    for tick in across.ticks:
        parts.append(f'<path class="grid" d="M{across.place(tick)},{_TOP}V{_BOTTOM}"/>')
        parts.append(f'<text x="{across.place(tick)}" y="{_BOTTOM + 18}" text-anchor="middle">{tick:g}</text>')
    for tick in up.ticks:
        parts.append(f'<path class="grid" d="M{_LEFT},{up.place(tick)}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 8}" y="{up.place(tick) + 4}" text-anchor="end">{tick:g}</text>')
    return parts


def _round_ticks(values: Sequence[float]) -> list[float]:
    span = max(values) - min(values) or 1
    unit = 10 ** math.floor(math.log10(span / 8))
    step = next(unit * factor for factor in (1, 2, 5, 10) if span / (unit * factor) <= 8)
    first = math.floor(min(values) / step)
    return [step * index for index in range(first, max(math.ceil(max(values) / step), first + 1) + 1)]


def _decades(values: Sequence[float]) -> list[float]:
    first = math.floor(math.log10(min(values)))
    return [10.0**power for power in range(first, max(math.ceil(math.log10(max(values))), first + 1) + 1)]


def _spread(wanted: list[float]) -> list[float]:
    """Rows for labels, near those wanted and in their order, but a line apart."""
    rows, below = list(wanted), float(_TOP - _LINE)
    for rank, index in enumerate(sorted(range(len(wanted)), key=wanted.__getitem__)):
        highest_needed = _BOTTOM - (len(wanted) - 1 - rank) * _LINE
        rows[index] = below = max(min(wanted[index], highest_needed), below + _LINE)
    return rows
