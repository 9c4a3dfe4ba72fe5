"""Measures of how well an image was restored. docs/metrics.md gives their formulas and sources.

Images are numpy arrays of one shape: `truth` is the undamaged one, `damaged` what a filter was given and `result` what
it returned. Every channel counts. `peak` defaults to 255 for uint8, 65535 for uint16 and 1 for floats.
"""

import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from unspeck._errors import UsageError

__all__ = ["cpsnr", "false_alarms", "ief", "mae", "misses", "mse", "pona", "posp", "psnr", "snri", "ssim", "uqi"]

_Image = NDArray[Any]

_SSIM_RADIUS, _SSIM_SIGMA = 5, 1.5


def mse(truth: _Image, result: _Image) -> float:
    """Mean squared error.

    >>> mse(np.uint8([[10, 20]]), np.uint8([[13, 16]]))
    12.5
    """
    return _mean_norm(truth, result, cv2.NORM_L2SQR)


def mae(truth: _Image, result: _Image) -> float:
    """Mean absolute error."""
    return _mean_norm(truth, result, cv2.NORM_L1)


def psnr(truth: _Image, result: _Image, *, peak: float | None = None) -> float:
    """Peak signal-to-noise ratio in dB; infinite for identical images.

    >>> round(psnr(np.uint8([[10, 20]]), np.uint8([[11, 19]])), 2)
    48.13
    """
    error = mse(truth, result)
    return _decibels(_ratio(_peak(truth, peak) ** 2, error))


def cpsnr(truth: _Image, result: _Image, *, peak: float | None = None) -> float:
    """Colour PSNR in dB, from the mean of the channels' squared errors. Channels of one size make it equal `psnr`."""
    error = float(np.mean([mse(*pair) for pair in _channels(truth, result)]))
    return _decibels(_ratio(_peak(truth, peak) ** 2, error))


def ssim(truth: _Image, result: _Image, *, peak: float | None = None) -> float:
    """Structural similarity, at most 1, with Wang et al.'s 11x11 Gaussian window; the mean over channels."""
    return float(np.mean([_plane_ssim(a, b, _peak(truth, peak)) for a, b in _channels(truth, result)]))


def uqi(truth: _Image, result: _Image) -> float:
    """Universal quality index, from -1 to 1, with the whole image as one window; the mean over channels."""
    return float(np.mean([_plane_uqi(*pair) for pair in _channels(truth, result)]))


def ief(truth: _Image, damaged: _Image, result: _Image) -> float:
    """Image enhancement factor: the squared error before filtering over that after it."""
    return _ratio(mse(truth, damaged), mse(truth, result))


def snri(truth: _Image, damaged: _Image, result: _Image) -> float:
    """Improvement of the signal-to-noise ratio, in dB."""
    return _decibels(ief(truth, damaged, result))


def posp(truth: _Image, damaged: _Image, result: _Image) -> float:
    """Percentage of spoiled pixels: undamaged samples that the filter changed. It is 0 if all were damaged."""
    _check(truth, damaged, result)
    intact = truth == damaged
    return 100 * _count(intact & (result != truth)) / max(_count(intact), 1)


def pona(truth: _Image, damaged: _Image, result: _Image) -> float:
    """Percentage of noise attenuated: damaged samples that came closer to the truth. It is 100 if none was damaged."""
    _check(truth, damaged, result)
    hit = truth != damaged
    wanted = truth[hit].astype(np.float64)
    return 100 * _count(abs(result[hit] - wanted) < abs(damaged[hit] - wanted)) / wanted.size if wanted.size else 100.0


def misses(truth: _Image, damaged: _Image, mask: _Image) -> int:
    """How many damaged samples a detector's mask, such as that of `unspeck.detect`, leaves out."""
    _check(truth, damaged, mask)
    return _count((truth != damaged) & (mask == 0))


def false_alarms(truth: _Image, damaged: _Image, mask: _Image) -> int:
    """How many undamaged samples a detector's mask flags."""
    _check(truth, damaged, mask)
    return _count((truth == damaged) & (mask != 0))


def _check(*images: _Image) -> None:
    for image in images:
        if not isinstance(image, np.ndarray):
            raise UsageError(f"an image must be a numpy array, not {type(image).__name__}")
        if image.dtype.kind not in "buif" or image.size == 0:
            raise UsageError(f"an image must hold numbers, but this one has shape {image.shape} and type {image.dtype}")
        if image.shape != images[0].shape:
            raise UsageError(f"the images differ in shape: {images[0].shape} and {image.shape}")


def _channels(truth: _Image, result: _Image) -> list[tuple[_Image, _Image]]:
    _check(truth, result)
    if truth.ndim not in (2, 3):
        raise UsageError(f"an image must be HxW or HxWxC, not of shape {truth.shape}")
    return list(zip(*(np.moveaxis(np.atleast_3d(image), 2, 0) for image in (truth, result)), strict=True))


def _peak(truth: _Image, given: float | None) -> float:
    if given is not None:
        if not 0 < given < math.inf:
            raise UsageError(f"peak must be above 0, not {given}")
        return float(given)
    if truth.dtype.kind == "u" and truth.itemsize <= 2:
        return float(np.iinfo(truth.dtype).max)
    if truth.dtype.kind == "f" and truth.min() >= 0 and truth.max() <= 1:
        return 1.0
    raise UsageError(
        f"give the peak: it is known only for uint8, uint16 and floats in 0..1, not for this {truth.dtype}"
    )


def _count(condition: _Image) -> int:
    return int(np.count_nonzero(condition))


def _ratio(above: float, below: float) -> float:
    return above / below if below else math.inf if above else 1.0


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio else -math.inf


def _mean_norm(truth: _Image, result: _Image, norm: int) -> float:
    _check(truth, result)
    native = truth.dtype == result.dtype and truth.dtype in (np.uint8, np.uint16)
    a, b = (np.ascontiguousarray(image, None if native else np.float64).reshape(1, -1) for image in (truth, result))
    return cv2.norm(a, b, norm) / truth.size


def _plane_ssim(truth: _Image, result: _Image, peak: float) -> float:
    def local_mean(plane: _Image) -> _Image:
        return cv2.GaussianBlur(plane, (2 * _SSIM_RADIUS + 1,) * 2, _SSIM_SIGMA, borderType=cv2.BORDER_REFLECT)

    a, b = (np.multiply(plane, 1 / peak, dtype=np.float32) for plane in (truth, result))
    mean_a, mean_b = local_mean(a), local_mean(b)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    luminance = (2 * product + 0.01**2) / (squares + 0.01**2)
    structure = (2 * (local_mean(a * b) - product) + 0.03**2) / (local_mean(a * a + b * b) - squares + 0.03**2)
    # Only windows that lie inside the image count, where it is large enough to hold any.
    inside = tuple(slice(_SSIM_RADIUS, -_SSIM_RADIUS) if size > 2 * _SSIM_RADIUS else slice(None) for size in a.shape)
    return float(np.mean((luminance * structure)[inside], dtype=np.float64))


def _plane_uqi(truth: _Image, result: _Image) -> float:
    a, b = truth.astype(np.float64), result.astype(np.float64)
    mean_a, mean_b = a.mean(), b.mean()
    covariance = np.mean((a - mean_a) * (b - mean_b))
    return _ratio(2 * covariance, a.var() + b.var()) * _ratio(2 * mean_a * mean_b, mean_a**2 + mean_b**2)
