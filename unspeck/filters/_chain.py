"""Runs stages one after another over a stream of pictures."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from unspeck._errors import UsageError
from unspeck.filters import _canvas
from unspeck.filters._bands import available_cores, using_threads
from unspeck.filters._fields import for_field, split_fields, weave
from unspeck.filters._picture import Picture, Plane
from unspeck.filters._stage import Stage
from unspeck.filters._syntax import Recipe


def run_stages(stages: Sequence[Stage], pictures: list[Picture], *, flush: bool = False) -> list[Picture]:
    """Pass pictures on canvases through stages. With `flush`, the stream ends here."""
    for stage in stages:
        pictures = [result for picture in pictures for result in stage.push(picture)]
        pictures = [_on_canvases(picture) for picture in pictures + (stage.flush() if flush else [])]
    return pictures


def _on_canvases(picture: Picture) -> Picture:
    def adopt(planes: Iterable[Plane]) -> tuple[Plane, ...]:
        return tuple(_canvas.mirror(plane) if _canvas.is_canvas(plane) else _canvas.copy(plane) for plane in planes)

    return replace(picture, planes=adopt(picture.planes), masks=picture.masks and adopt(picture.masks))


class Chain:
    """The filters of one stream. Pictures come out in order, one for one, at most `lookahead` late.

    Interlaced pictures are filtered field by field. A change of size or format ends the stream and starts a new one.
    """

    def __init__(self, recipes: Sequence[Recipe], threads: int | None = None) -> None:
        if threads is not None and (not isinstance(threads, int | np.integer) or threads < 1):
            raise UsageError(f"threads must be a whole number of at least 1, not {threads!r}")
        self._recipes = recipes
        self._threads = int(threads or available_cores())
        self._format: tuple[Any, ...] | None = None
        self._fields: list[list[Stage]] = []
        stages = [recipe.build() for recipe in recipes]
        self.lookahead = sum(stage.lookahead for stage in stages)
        self.memory = sum(stage.memory for stage in stages)
        self.cheaper_modes = max(stage.cheaper_modes for stage in stages)
        self.economy = 0
        """From 0, full quality, to `cheaper_modes`. It may change between pictures."""

    def push(self, picture: Picture) -> list[Picture]:
        """Filter a copy of `picture`: the caller may reuse its memory at once."""
        fields = split_fields(picture)
        finished = []
        if (layout := (picture.geometry, picture.limited, len(fields))) != self._format:
            finished = self.flush()
            self._format = layout
            recipes = [self._recipes] if len(fields) == 1 else [for_field(self._recipes, picture, n) for n in (0, 1)]
            self._fields = [[recipe.build() for recipe in field] for field in recipes]
        copies = [[replace(field, planes=tuple(map(_canvas.copy, field.planes)), diagnosis=None)] for field in fields]
        return finished + self._run(copies, flush=False)

    def flush(self) -> list[Picture]:
        """End the stream and return the pictures that were held back."""
        finished = self._run([[] for _ in self._fields], flush=True)
        self._format, self._fields = None, []
        return finished

    def _run(self, inputs: list[list[Picture]], *, flush: bool) -> list[Picture]:
        outputs = []
        with using_threads(self._threads):
            for stages, pictures in zip(self._fields, inputs, strict=True):
                for stage in stages:
                    stage.economy = self.economy
                outputs.append(run_stages(stages, pictures, flush=flush))
        return [weave(fields) for fields in zip(*outputs, strict=True)]
