"""Frames from and to PyAV's, on native planes. Packed formats are unpacked without changing a sample."""

import functools
import re
from dataclasses import dataclass

import av
import numpy as np
from av.video.reformatter import ColorRange

from unspeck._errors import UnspeckError
from unspeck.filters._picture import Model, Picture, Plane
from unspeck.pipelines._frame import Frame, check_size

_PLANAR = re.compile(r"(gray|yuv[ja]?4\d\dp|gbra?p)((9|10|12|14|16)le)?")
_CHROMA = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (4, 1): "411", (4, 4): "410", (1, 2): "440"}
_PROPERTIES = ("pts", "duration", "colorspace", "color_range", "color_primaries", "color_trc")


@dataclass(frozen=True)
class _Layout:
    planar: str
    model: Model
    bits: int
    has_alpha: bool


def _planar_name(model: Model, chroma: str, bits: int, has_alpha: bool) -> str:
    alpha = "a" if has_alpha else ""
    if model == "gray" and has_alpha:
        return "ya8" if bits == 8 else "ya16le"
    stem = {"gray": "gray", "rgb": f"gbr{alpha}p", "yuv": f"yuv{alpha}{chroma}p"}[model]
    return stem if bits == 8 else f"{stem}{bits}le"


@functools.cache
def _layout(name: str) -> _Layout:
    described = av.VideoFormat(name, 16, 16)
    components = list(described.components)
    if not components:
        raise UnspeckError(f"cannot filter frames of the pixel format {name}")
    has_alpha = described.has_palette or len(components) in (2, 4)
    model: Model = "rgb" if described.is_rgb or described.has_palette else "gray" if len(components) < 3 else "yuv"
    bits = min(16, max(8, *(component.bits for component in components)))
    if _PLANAR.fullmatch(name):
        return _Layout(name, model, bits, has_alpha)
    chroma = _CHROMA[16 // described.chroma_width(16), 16 // described.chroma_height(16)]
    return _Layout(_planar_name(model, chroma, bits, has_alpha), model, bits, has_alpha)


def planar_format(frame: Frame) -> str:
    """FFmpeg's name for the layout of a frame's planes."""
    picture = frame.picture
    shapes = {
        name: (-(-picture.height // down), -(-picture.width // across)) for (across, down), name in _CHROMA.items()
    }
    chroma = next(name for name, shape in shapes.items() if shape == picture.planes[-1].shape)
    return _planar_name(picture.model, chroma, picture.bits, frame.alpha is not None)


def _views(video: av.VideoFrame) -> list[Plane]:
    """The planes of a planar frame in the order of a picture, with alpha last."""
    layout = _layout(video.format.name)
    dtype = np.dtype(np.uint8 if layout.bits == 8 else np.uint16)
    step = 2 if layout.planar.startswith("ya") else 1
    views: list[Plane] = []
    for plane in video.planes:
        rows = np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1)
        rows = rows[::-1] if plane.line_size < 0 else rows
        views += [rows[:, first : plane.width * step : step] for first in range(step)]
    return [views[2], *views[:2], *views[3:]] if layout.model == "rgb" else views


def frame_from_av(video: av.VideoFrame, *, still: bool = False) -> Frame:
    """A frame that shares the memory of `video` where its format is planar."""
    check_size(video.width, video.height, still=still)
    name = video.format.name
    layout = _layout(name)
    planes = _views(video if name == layout.planar else video.reformat(format=layout.planar))
    alpha = planes.pop() if layout.has_alpha else None
    # Unless tagged otherwise, YUV is limited range and gray and RGB are full.
    untagged_limited = layout.model == "yuv" and video.color_range != ColorRange.JPEG and not name.startswith("yuvj")
    limited = untagged_limited or (layout.model == "gray" and video.color_range == ColorRange.MPEG)
    picture = Picture(tuple(planes), layout.model, layout.bits, limited, bool(video.interlaced_frame))
    return Frame(picture, alpha, pts=video.time, origin=video)


def av_from_frame(frame: Frame, *, planar: bool = False) -> av.VideoFrame:
    """A new PyAV frame. It has the timing, colour tags and, unless `planar`, the format of the one it came from.

    Palette and Bayer frames cannot be rebuilt exactly, and always come back as planar RGB.
    """
    picture = frame.picture
    origin = frame.origin if isinstance(frame.origin, av.VideoFrame) else None
    video = av.VideoFrame(
        picture.width, picture.height, _layout(origin.format.name).planar if origin else planar_format(frame)
    )
    planes = picture.planes if frame.alpha is None else (*picture.planes, frame.alpha)
    for view, plane in zip(_views(video), planes, strict=True):
        np.copyto(view, plane)
    if origin is None:
        video.color_range = ColorRange.MPEG if picture.limited else ColorRange.JPEG
        return video
    for name in _PROPERTIES:
        setattr(video, name, getattr(origin, name))
    if origin.time_base:
        video.time_base = origin.time_base
    if planar or origin.format.name == video.format.name or origin.format.has_palette or origin.format.is_bayer:
        return video
    return video.reformat(format=origin.format.name)
