"""Every kernel against a plain reference, at awkward sizes and both depths."""

import math

import numpy as np
import pytest

import unspeck
from tests.filters.papers import plain_detectors as find
from tests.filters.papers import plain_fills as fill
from tests.filters.papers.plain import (
    DEPTHS,
    centre,
    each_pixel,
    extremes,
    inner,
    median,
    middle,
    samples,
    trimmed_mean,
    unit,
)

SHAPES = [(1, 1), (1, 9), (7, 1), (2, 2), (3, 5), (5, 63), (4, 64), (9, 65), (6, 131), (35, 17)]

pytestmark = pytest.mark.parametrize("dtype", DEPTHS)


def iric(image):
    switched = np.where(extremes(image), median(image), image).astype(image.dtype)
    return fill.left(switched, extremes(switched))


def needing_eight(mask):
    first = math.floor(math.sqrt(2 / (1 - mask.mean()))) if not mask.all() else 7
    return [8 if radius >= first else math.inf for radius in range(1, 8)]


def idpsm(image):
    mask = find.idpsm(image, extremes(image))
    return fill.left(*fill.growing(image, mask, [4 + 3 * mask.mean(), 13 + 5 * mask.mean(), 1]))


def tree(image):
    for _ in range(2):
        image = fill.edge(image, find.tree(image)).astype(image.dtype)
    return image


def weighted(window, weight=3):
    return middle([*window.ravel(), *[centre(window)] * (weight - 1)])


def tsm(image):
    def choose(window):
        if abs(centre(window) - middle(window)) <= 25 * unit(image):
            return centre(window)
        return weighted(window) if abs(centre(window) - weighted(window)) <= 25 * unit(image) else middle(window)

    return each_pixel(choose, 1, image)


def amf(window):
    for radius in range(1, 6):
        part = inner(window, radius)
        if part.min() < middle(part) < part.max():
            return centre(part) if part.min() < centre(part) < part.max() else middle(part)
    return middle(window)


DETECTORS = {
    "find-levels": extremes,
    "find-levels=low=60:high=200": lambda image: (image <= 60) | (image >= 200),
    "find-tree": find.tree,
    "find-tree=parallel=true": lambda image: find.tree(image, parallel=True),
    "find-ands": find.ands,
    "find-idpsm=low=60:high=200": lambda image: find.idpsm(image, (image <= 60) | (image >= 200)),
    "find-iasf": find.iasf,
    "find-pwmad": find.pwmad,
    "find-mad": find.local_mad,
    "find-mad=variant=1": lambda image: find.local_mad(image, slope=3),
    "find-mad=variant=2": lambda image: find.local_mad(image, slope=3 * 0.1**3.3),
    "find-psm": find.psm,
    "find-laplacian": find.laplacian,
    "find-bdnd": find.bdnd,
    "find-pws=radius=1:slope=1.5": lambda image: find.pws(image, 1, 1.5),
    "find-pws=radius=2:slope=1.5": lambda image: find.pws(image, 2, 1.5),
    "find-adod": lambda image: find.trust(image) < 1,
}

FILLS = {
    "fill-left": fill.left,
    "fill-nearest": fill.nearest,
    "fill-nearest=clean=5:trim=0:radius=16": lambda image, mask: fill.nearest(image, mask, 5, 0, 16),
    "fill-nearest=clean=8:trim=50:radius=1": lambda image, mask: fill.nearest(image, mask, 8, 50, 1),
    "fill-adaptive": fill.adaptive,
    "fill-median": fill.window_median,
    "fill-progressive": fill.progressive,
    "fill-edge": fill.edge,
    "fill-ndb": fill.median_or_mean,
}

FILTERS = {
    "iric": iric,
    "asf1": lambda image: fill.nearest(image, extremes(image), 8, 35),
    "asf2": lambda image: fill.nearest(image, extremes(image)),
    "asf1=squares=true": lambda image: fill.growing(image, extremes(image), needing_eight(extremes(image)), 35)[0],
    "asf2=squares=true": lambda image: fill.growing(image, extremes(image), [5, 13, 1, 1, 1, 1, 1], 25)[0],
    "tree": tree,
    "idpsm": idpsm,
    "iasf": lambda image: fill.growing(image, mask := find.iasf(image), needing_eight(mask), 25)[0],
    "smf": lambda image: fill.window_median(image, find.laplacian(image), 2),
    "pwmad": lambda image: fill.window_median(image, find.pwmad(image, 5)),
    "amad=a=20:b=80": lambda image: fill.adaptive(image, find.local_mad(image, 20, 80, 0.75)),
    "median": median,
    "median=radius=2": lambda image: median(image, 2),
    "median=radius=7": lambda image: median(image, 7),
    "atm": lambda image: each_pixel(lambda window: trimmed_mean(window, 35), 1, image),
    "atm=radius=3:trim=10": lambda image: each_pixel(lambda window: trimmed_mean(window, 10), 3, image),
    "cwm": lambda image: each_pixel(weighted, 1, image),
    "cwm=weight=7": lambda image: each_pixel(lambda window: weighted(window, 7), 1, image),
    "tsm": tsm,
    "amf": lambda image: each_pixel(amf, 5, image),
}

# These work in float32, or with approximate powers: (reference, tolerance in 8-bit levels).
APPROXIMATE = {
    "reir": (lambda image: fill.lorentz(image, extremes(image)), 1),
    "find-levels,fill-epr=sweeps=1": (lambda image: fill.regularised_once(image, extremes(image)), 1.5),
    "find-levels,fill-nlm=search=2:patch=1:h=20": (lambda i: fill.non_local(i, 1.0 - extremes(i), 2, 1, 20), 1),
    "fuzzy-nlm": (lambda image: fill.non_local(image, find.trust(image), 7, 3, 6), 1),
}


@pytest.mark.parametrize("detector", DETECTORS)
def test_detector_agrees_with_its_reference(detector, dtype):
    for image in samples(dtype, SHAPES):
        np.testing.assert_array_equal(unspeck.detect(image, detector), DETECTORS[detector](image))


@pytest.mark.parametrize("name", FILLS)
def test_fill_agrees_with_its_reference(name, dtype):
    for image in samples(dtype, SHAPES):
        expected = FILLS[name](image, extremes(image))
        np.testing.assert_array_equal(unspeck.denoise(image, f"find-levels,{name}"), expected)


@pytest.mark.parametrize("chain", FILTERS)
def test_filter_agrees_with_its_reference(chain, dtype):
    for image in samples(dtype, SHAPES):
        np.testing.assert_array_equal(unspeck.denoise(image, chain), FILTERS[chain](image))


@pytest.mark.parametrize("chain", APPROXIMATE)
def test_float_kernel_is_close_to_its_reference(chain, dtype):
    reference, tolerance = APPROXIMATE[chain]
    for image in samples(dtype, SHAPES):
        np.testing.assert_allclose(
            unspeck.denoise(image, chain), reference(image), rtol=0, atol=tolerance * unit(image)
        )
