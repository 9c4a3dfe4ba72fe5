"""Pictures, clips and damage for the tests, made without the code under test."""

import cv2
import numpy as np
from skimage import data

AWKWARD_SHAPES = [(1, 1), (1, 9), (7, 1), (2, 2), (3, 5), (17, 63), (16, 64), (9, 65), (23, 131)]


def photo(height=256, width=256):
    """A gray photograph with no sample at 0 or 255."""
    return np.clip(cv2.resize(data.camera(), (width, height), interpolation=cv2.INTER_AREA), 3, 250)


def pan(count, height=144, width=192, speed=(1, 2), grain=1.0, seed=0):
    """A camera moving over a photograph, by `speed` rows and columns a frame."""
    rng, scene = np.random.default_rng(seed), photo(512, 512)
    crops = (scene[90 + n * speed[0] :, 130 + n * speed[1] :][:height, :width] for n in range(count))
    return [np.clip(np.rint(crop + rng.normal(0, grain, crop.shape)), 1, 254).astype(np.uint8) for crop in crops]


def salted(image, density, seed=0, low=0, high=None):
    draw = np.random.default_rng(seed).random(image.shape)
    high = np.iinfo(image.dtype).max if high is None else high
    return np.where(draw < density / 2, low, np.where(draw < density, high, image)).astype(image.dtype)


def randomised(image, density, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, np.iinfo(image.dtype).max + 1, image.shape)
    return np.where(rng.random(image.shape) < density, values, image).astype(image.dtype)


def psnr(truth, result, peak=255):
    error = np.mean((np.asarray(truth, float) - np.asarray(result, float)) ** 2)
    return 10 * np.log10(peak**2 / error) if error else np.inf
