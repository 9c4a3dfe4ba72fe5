"""Every filter by name. The command line, the dashboard and the docs table all read this."""

import dataclasses
import difflib
import importlib

from unspeck._errors import UsageError
from unspeck.filters._stage import Option, Stage

DEFAULT = "auto"

# name: "module:class" under unspeck.filters, imported on first use
_HOMES = {
    # Presets and their stages
    "auto": "_blind.presets:Auto",
    # Temporal medians
    "tmedian": "_temporal.tmedian:TemporalMedian",
    "mc-median": "_temporal.mc_median:CompensatedMedian",
    # The papers' methods
    "iric": "_papers.iric:Iric",
    "asf1": "_papers.asf:Asf1",
    "asf2": "_papers.asf:Asf2",
    "tree": "_papers.tree:Tree",
    # The papers' baselines
    # Detectors
    "find-levels": "_detectors.levels:FindLevels",
    "find-tree": "_detectors.tree:FindTree",
    # Fills
    "fill-left": "_fills.left:FillLeft",
    "fill-nearest": "_fills.nearest:FillNearest",
    "fill-adaptive": "_fills.growing:FillAdaptive",
    "fill-edge": "_fills.edge:FillEdge",
}


def names() -> list[str]:
    return list(_HOMES)


def lookup(name: str) -> type[Stage]:
    if name not in _HOMES:
        nearest = difflib.get_close_matches(name.lower(), _HOMES, 1, 0.4)
        hint = f"did you mean {nearest[0]!r}?" if nearest else "`unspeck filters` lists them"
        raise UsageError(f"unknown filter {name!r}; {hint}")
    module, attribute = _HOMES[name].split(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), attribute)


def summary(stage: type[Stage]) -> str:
    return (stage.__doc__ or "").strip().splitlines()[0]


def options(stage: type[Stage]) -> dict[str, tuple[dataclasses.Field[object], Option]]:
    """A stage's options under the names that users write."""
    declared = (field for field in dataclasses.fields(stage) if "option" in field.metadata)
    return {field.name.replace("_", "-"): (field, field.metadata["option"]) for field in declared}
