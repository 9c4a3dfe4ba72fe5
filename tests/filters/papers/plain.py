"""What the plain references share. They look at one pixel at a time, in Python integers and doubles."""

import math

import numpy as np

from tests.scenes import AWKWARD_SHAPES, photo, randomised, salted

DEPTHS = (np.uint8, np.uint16)


def unit(image):
    """What one 8-bit level is worth."""
    return 1 if image.dtype == np.uint8 else 256


def peak(image):
    return np.iinfo(image.dtype).max


def samples(dtype, shapes=AWKWARD_SHAPES):
    """Damaged pictures of awkward sizes, from a light sprinkle to almost nothing but noise."""
    for seed, (height, width) in enumerate(shapes):
        image = photo()[60 : 60 + height, 70 : 70 + width].astype(dtype)
        image = image * unit(image) + np.random.default_rng(seed).integers(0, unit(image), image.shape, dtype)
        yield salted(randomised(image, 0.1, seed + 100), (0.6, 0.15, 0.9, 0.3)[seed % 4], seed)


def each_pixel(function, radius, *planes):
    """`function` of each pixel's mirrored windows, one from each plane."""
    size = 2 * radius + 1
    padded = [
        np.pad(plane.astype(np.int64) if plane.dtype.kind == "u" else plane, radius, "reflect") for plane in planes
    ]
    height, width = planes[0].shape
    return np.array(
        [[function(*(p[y : y + size, x : x + size] for p in padded)) for x in range(width)] for y in range(height)]
    )


def centre(window):
    return window[len(window) // 2, len(window) // 2]


def inner(window, radius):
    middle = len(window) // 2
    return window[middle - radius : middle + radius + 1, middle - radius : middle + radius + 1]


def ranked(window):
    return sorted(np.ravel(window).tolist())


def middle(window):
    values = ranked(window)
    return values[len(values) // 2]


def median(image, radius=1):
    return each_pixel(middle, radius, image)


def half_up(value):
    return math.floor(value + 0.5)


def trimmed_mean(values, percent):
    values = ranked(values)
    cut = min(len(values) * percent // 100, (len(values) - 1) // 2)
    return half_up(sum(values[cut : len(values) - cut]) / (len(values) - 2 * cut))


def extremes(image):
    return (image == 0) | (image == peak(image))
