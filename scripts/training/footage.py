"""Clean training clips: photographs set in motion, and excerpts of real clips."""

import itertools
from pathlib import Path

import av
import cv2
import numpy as np

Rng = np.random.Generator
Image = np.ndarray
Clip = list[list[np.ndarray]]
"""Frames of 8-bit planes: Y, U and V at 4:2:0, or R, G and B."""


class Footage:
    def __init__(self, photos: Path, clips: list[Path], first_frame: int) -> None:
        self._photos = [cv2.imread(str(path)) for path in sorted(photos.glob("*.png"))]
        self._videos = [_decode(path, first_frame) for path in clips]

    def clip(self, rng: Rng, frames: int, size: int, *, rgb: bool = False) -> Clip:
        """A square clip, without grain."""
        real = self._videos and rng.random() < 0.12
        images = self._excerpt(rng, frames, size) if real else self._animated(rng, frames, size)
        if frames > 2 and rng.random() < 0.12:
            cut = rng.integers(1, frames)
            images[cut:] = self._animated(rng, frames - cut, size)
        if rgb:
            return [list(cv2.split(image)) for image in images]
        return [_as_yuv(image, limited) for limited in [rng.random() < 0.7] for image in images]

    def _excerpt(self, rng: Rng, frames: int, size: int) -> list[Image]:
        video = self._videos[rng.integers(len(self._videos))]
        start = rng.integers(len(video) - frames)
        top, left = (rng.integers(side - size + 1) for side in video[0].shape[:2])
        return [image[top : top + size, left : left + size].copy() for image in video[start : start + frames]]

    def _animated(self, rng: Rng, frames: int, size: int) -> list[Image]:
        images = self._layer(rng, frames, size, still=rng.random() < 0.25)
        for _ in range(rng.choice(3, p=(0.4, 0.4, 0.2))):
            centre, speed = rng.uniform(0, size, 2), rng.normal(0, 3, 2)
            axes, angle = tuple(rng.integers(6, size // 2, 2).tolist()), rng.uniform(0, 180)
            for n, front in enumerate(self._layer(rng, frames, size, speed=speed)):
                cover = np.zeros((size, size), np.uint8)
                cv2.ellipse(cover, np.rint(centre + n * speed).astype(int), axes, angle, 0, 360, 255, -1, cv2.LINE_AA)
                images[n] = cv2.blendLinear(front, images[n], cover / np.float32(255), 1 - cover / np.float32(255))
        if rng.random() < 0.15:
            _add_caption(images, rng)
        if rng.random() < 0.1:
            bar = rng.integers(8, size // 4)
            for image in images:
                image[:bar] = 0
        if rng.random() < 0.15:
            _add_rules(images, rng)
        if rng.random() < 0.05:
            flash = rng.integers(frames)
            images[flash] = cv2.convertScaleAbs(images[flash], alpha=rng.uniform(1, 1.6), beta=rng.uniform(0, 60))
        return images

    def _layer(
        self, rng: Rng, frames: int, size: int, *, still: bool = False, speed: Image | None = None
    ) -> list[Image]:
        """One photograph under a drifting, turning and rippling camera."""
        photo = np.rot90(self._photos[rng.integers(len(self._photos))], rng.integers(4))[..., rng.permutation(3)]
        photo = _graded(np.ascontiguousarray(photo), rng)
        for _ in range(rng.integers(4, 25) if rng.random() < 0.2 else 0):  # wires
            ends = rng.integers(len(photo), size=(2, 2)).tolist()
            cv2.line(photo, *ends, [int(rng.integers(256))] * 3, 1, cv2.LINE_AA)
        zoom = float(np.exp(rng.uniform(np.log(0.55), np.log(2.5)))) if rng.random() < 0.6 else 1.0
        if zoom < 1:
            photo, zoom = cv2.resize(photo, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA), 1.0
        if speed is None:
            speed = rng.normal(0, rng.choice((0.3, 1.5, 5, 18)), 2) * (not still)
        origin = np.array([rng.integers(max(1, side - round(size / zoom))) for side in photo.shape[1::-1]])
        grid = np.dstack(np.meshgrid(np.arange(size), np.arange(size))).astype(np.float32)
        ripple = rng.normal(0, rng.choice((0.02, 0.2, 0.8)) * (not still), (4, 4, 2)).astype(np.float32)
        flow = cv2.resize(ripple, (size, size), interpolation=cv2.INTER_CUBIC) + speed
        maps = (((grid - (n - frames + 1) * flow) / zoom + origin).astype(np.float32) for n in range(frames))
        return [cv2.remap(photo, where, None, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT) for where in maps]


def _graded(photo: Image, rng: Rng) -> Image:
    """Vary exposure and contrast; now and then make it night, with point lights."""
    night = rng.random() < 0.12
    gain, gamma = (rng.uniform(0.03, 0.5), 2.0) if night else (rng.uniform(0.7, 1.45), np.exp(rng.normal(0, 0.25)))
    graded = 255 * gain * (photo / np.float32(255)) ** gamma
    if night:
        lights = (rng.random(photo.shape[:2]) < rng.uniform(2e-4, 4e-3)) * rng.exponential(1500, photo.shape[:2])
        graded = (
            graded + cv2.GaussianBlur(lights, (0, 0), rng.uniform(0.6, 1.2), sigmaY=rng.uniform(0.6, 1.2))[..., None]
        )
    return np.clip(np.rint(graded), 0, 255).astype(np.uint8)


def _add_rules(images: list[Image], rng: Rng) -> None:
    """Fixed lines one pixel wide, as overlays and the edges of analog captures have."""
    for _ in range(rng.integers(1, 4)):
        place, level, upright = (
            rng.choice((0, -1, rng.integers(len(images[0])))),
            rng.choice((0, 20, 128, 255)),
            rng.random() < 0.5,
        )
        for image in images:
            (image.swapaxes(0, 1) if upright else image)[place] = level


def _add_caption(images: list[Image], rng: Rng) -> None:
    text = "".join(rng.choice(list("abcdefghijklmnopqrstuvwxyzTHEQ 0123456789:.,-"), 30))
    scale, colour, first = rng.uniform(0.35, 1), [int(rng.choice((0, 235, 255)))] * 3, rng.integers(-4, len(images))
    for y in rng.integers(10, len(images[0]), 2):
        for image in images[max(first, 0) :]:
            cv2.putText(image, text, (2, int(y)), cv2.FONT_HERSHEY_SIMPLEX, scale, colour, 1, cv2.LINE_AA)


def _as_yuv(image: Image, limited: bool) -> list[np.ndarray]:
    y, v, u = cv2.split(cv2.cvtColor(image, cv2.COLOR_BGR2YCrCb))
    chroma = [cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for plane in (u, v)]
    return [cv2.convertScaleAbs(y, alpha=219 / 255, beta=16) if limited else y, *chroma]


def _decode(path: Path, first_frame: int) -> list[Image]:
    with av.open(str(path)) as container:
        frames = itertools.islice(container.decode(video=0), first_frame, first_frame + 280)
        return [frame.to_ndarray(format="bgr24") for frame in frames]
