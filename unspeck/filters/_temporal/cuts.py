"""Tells whether two pictures show the same scene, whatever impulses they carry."""

import cv2
import numpy as np

from unspeck.filters._picture import Picture, Plane

_SAMPLED = (128, 72)
_SIZE = (16, 9)
_LEAST_CUT = 3.0
_SURE_CUT = 24.0
_SHARE_OF_CONTRAST = 0.6


def thumbnail(picture: Picture, bits: int) -> Plane:
    """A tiny median-filtered copy of each plane, in 8-bit units."""
    sampled = (cv2.resize(plane, _SAMPLED, interpolation=cv2.INTER_NEAREST) for plane in picture.planes)
    small = [cv2.resize(cv2.medianBlur(plane, 5), _SIZE, interpolation=cv2.INTER_AREA) for plane in sampled]
    return np.array(small, np.float32).reshape(len(small), -1) / (1 << (bits - 8))


def is_cut(a: Plane, b: Plane) -> bool:
    """Whether two thumbnails differ, in any plane, by much more than the scene's own contrast lets motion explain."""
    change = np.abs(a - b).mean(axis=1)
    contrast = sum(np.abs(side - side.mean(axis=1, keepdims=True)).mean(axis=1) for side in (a, b)) / 2
    return bool((change > np.minimum(_SURE_CUT, _LEAST_CUT + _SHARE_OF_CONTRAST * contrast)).any())
