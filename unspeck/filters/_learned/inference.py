"""Runs the network over a plane, tile by tile."""

import functools
import itertools
from importlib import resources
from typing import Any, NamedTuple

import cv2
import numpy as np

from unspeck.filters._bands import thread_count
from unspeck.filters._picture import Plane

CONDEMNED = 1000
"""Added to an input sample, this tells the network that the sample is surely an impulse."""

_TILE = 720
_HALO = 32  # about the network's reach, so that tiles meet without a seam
_GRID = 4  # the network halves the resolution twice
_SURELY_CLEAN = 0.8
_LEAST_CHANGE = 2.0


class Case(NamedTuple):
    planes: tuple[Plane, Plane, Plane, Plane]
    """The input, its repair, and the aligned repairs before and after it (or, for want of one, the repair again)."""
    facts: Plane
    editable: Plane
    """True where the network may change the repair."""
    levels: tuple[int, ...]
    """In mixed noise, the values that are known to be impulses."""
    thorough: bool
    """Worth four times the work, as a still is."""


def restore(case: Case, unit: int, peak: int, *, keep_clean: bool) -> Plane:
    """With `keep_clean`, a sample that the network believes keeps every bit. `unit` is one 8-bit step."""
    given, repaired = case.planes[:2]
    out = repaired.copy()
    for rows, columns in itertools.product(*(_spans(size) for size in out.shape)):
        left, top, width, height = cv2.boundingRect(case.editable[rows, columns].view(np.uint8))
        if not width:
            continue
        top, left = rows.start + top, columns.start + left
        area = np.s_[top : top + height, left : left + width]
        belief, estimate = _evaluate(case, area, unit)
        result = estimate + belief * (given[area] - estimate)
        if keep_clean:
            untouched = (given[area] == repaired[area]) & (np.abs(result - given[area]) < _LEAST_CHANGE * unit)
            np.copyto(result, given[area], where=untouched | (belief > _SURELY_CLEAN))
        np.copyto(out[area], np.clip(result + 0.5, 0, peak), casting="unsafe", where=case.editable[area])
    return out


def _spans(size: int) -> list[slice]:
    count = -(-size // _TILE)
    return [slice(size * n // count, size * (n + 1) // count) for n in range(count)]


def _evaluate(case: Case, area: tuple[slice, slice], unit: int) -> tuple[Plane, Plane]:
    """The belief in each input sample of an area, and the estimate of the true one."""
    top, left = (max(0, span.start - _HALO) // _GRID * _GRID for span in area)
    bottom, right = (-(-(span.stop + _HALO) // _GRID) * _GRID for span in area)
    planes = np.array([plane[top:bottom, left:right] for plane in case.planes], np.float32)
    for level in case.levels:
        np.add(planes[0], CONDEMNED * unit, out=planes[0], where=planes[0] == level)
    planes = np.pad(planes, [(0, 0), *((0, -size % _GRID) for size in planes.shape[1:])], "edge")[None] * np.float32(
        1 / unit
    )
    inner = np.s_[area[0].start - top : area[0].stop - top, area[1].start - left : area[1].stop - left]
    result = _run(planes, case.facts)
    if case.thorough:  # the network errs differently on each mirror image
        for axes in ((-1,), (-2,), (-1, -2)):
            result += np.flip(_run(np.flip(planes, axes), case.facts), axes)
        result /= 4
    return result[0][inner], result[1][inner] * unit


def _run(planes: Plane, facts: Plane) -> Plane:
    return _session(thread_count()).run(None, {"planes": np.ascontiguousarray(planes), "facts": facts[None]})[0][0]


@functools.cache
def _session(threads: int) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # tiles vary in size, and each pattern would be kept
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # idle threads must leave the cores free
    model = resources.files(__package__).joinpath("best.onnx").read_bytes()
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
