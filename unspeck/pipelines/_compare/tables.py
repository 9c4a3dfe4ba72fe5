"""A comparison as tables for people, and as CSV and JSON for programs."""

import csv
import io
import json
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from unspeck.pipelines._compare.sweep import Comparison

COMPARISON_VERSION = 1
_LOWER_IS_BETTER = ("mse", "mae", "posp", "misses", "false_alarms")
_FORMATS = {"ssim": ".4f", "uqi": ".4f", "misses": ".0f", "false_alarms": ".0f"}
_TITLES = {"psnr": "PSNR (dB)", "misses": "misses", "false_alarms": "false alarms"}


@dataclass(frozen=True)
class Cell:
    text: str
    best: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[tuple[str, Sequence[Cell]]]


def tables_of(comparison: Comparison) -> list[Table]:
    """A sweep has a table for each metric, with a column for each density; a single case has one table."""
    plan, trials = comparison.plan, comparison.trials
    names = list(trials[0].results[0].scores)
    means = [statistics.fmean(r.ms_per_frame for r in results) for results in comparison.results_by_filter().values()]
    times = ("ms/frame", _column(means, ".2f", min))

    def scores(name: str, trial: int) -> list[Cell]:
        values = [result.scores[name] for result in trials[trial].results]
        return _column(values, _FORMATS.get(name, ".2f"), min if name in _LOWER_IS_BETTER else max)

    def table(title: str, columns: list[tuple[str, list[Cell]]]) -> Table:
        rows = zip(*(cells for _, cells in columns), strict=True)
        return Table(title, [heading for heading, _ in columns], list(zip(plan.filters, rows, strict=True)))

    if len(trials) == 1:
        changed = ("changed", [Cell(f"{result.repaired:.2%}") for result in trials[0].results])
        title = f"With {trials[0].case.noise}" if plan.noise else "The input as given"
        title += f" ({trials[0].psnr_in:.2f} dB before filtering)" if plan.has_truth else ""
        return [table(title, [*((_title(name), scores(name, 0)) for name in names), changed, times])]
    return [
        table(
            f"{_title(name)} by density of {plan.noise}",
            [(trial.case.label, scores(name, index)) for index, trial in enumerate(trials)]
            + [times] * (name == "psnr"),
        )
        for name in names
    ]


def _title(metric: str) -> str:
    return _TITLES.get(metric, metric.upper())


def _column(values: Sequence[float | None], style: str, pick: Callable[..., Any]) -> list[Cell]:
    best = pick((value for value in values if value is not None), default=None)
    return [Cell("inf") if value is None else Cell(format(value, style), value == best) for value in values]


def _records(comparison: Comparison) -> list[dict[str, Any]]:
    return [
        {
            "filter": result.filter,
            "noise": trial.case.noise,
            "density": trial.case.density,
            "ms_per_frame": round(result.ms_per_frame, 4),
            "repaired": result.repaired,
            "psnr_in": trial.psnr_in,
            "psnr": None,
            **result.scores,
        }
        for trial in comparison.trials
        for result in trial.results
    ]


def as_json(comparison: Comparison) -> str:
    footage = comparison.footage
    document = {
        "version": COMPARISON_VERSION,
        "input": footage.name,
        "width": footage.shown.picture.width,
        "height": footage.shown.picture.height,
        "frames": len(footage.frames),
        "seed": comparison.plan.seed,
        "results": _records(comparison),
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def as_csv(comparison: Comparison) -> str:
    """Every text cell starts with a name that unspeck knows, so a spreadsheet cannot take one for a formula."""
    records, text = _records(comparison), io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()
