"""Plain references for the detectors."""

import numpy as np

from tests.filters.papers.plain import centre, each_pixel, extremes, inner, median, middle, ranked, unit

LINES = ((1, 1), (1, 0), (1, -1), (0, 1))


def _line(window, dy, dx):
    radius = len(window) // 2
    return [window[radius + n * dy, radius + n * dx] for n in range(-radius, radius + 1) if n]


def tree(image, parallel=False):
    im_a, im_b, fm_a, fm_b, sm_a, sm_b = (limit * unit(image) for limit in (20, 25, 40, 80, 15, 60))

    def noisy(window):
        a, b, c, d, value, e, f, g, h = window.ravel().tolist()
        halves = ((a, b, c, d), (e, f, g, h))
        decision1 = any(max(half) - min(half) >= im_a for half in halves)
        decision2 = any(abs(value - pick(half)) >= im_b for half in halves for pick in (min, max))
        edges = ((a, h), (c, f), (b, g), (d, e))
        decision3 = not any(abs(p - value) < fm_a and abs(q - value) < fm_a and abs(p - q) < fm_b for p, q in edges)
        fourth, fifth, sixth = ranked(window)[3:6]
        decision4 = value >= min(sixth + sm_a, fifth + sm_b) or value <= max(fourth - sm_a, fifth - sm_b)
        if parallel:
            return (not decision1 and decision2) or decision3 or decision4
        return decision3 and decision4 if decision1 else decision2

    return each_pixel(noisy, 1, image)


def ands(image):
    def lonely(window, flags):
        beta = (41 - 0.00234 * (centre(window) / unit(image) - 127.5) ** 2) * unit(image)
        return np.delete((abs(window - centre(window)) <= beta) & ~flags, 4).sum() < 4

    mask = np.zeros(image.shape, bool)
    for _ in range(3):
        mask = extremes(image) & each_pixel(lonely, 1, image, mask)
    return mask


def idpsm(image, at_level):
    def plausible(w):
        return abs(centre(w) - middle(w)) < 45 * unit(image) and w.min() < centre(w) < w.max()

    return at_level & ~each_pixel(plausible, 1, image)


def iasf(image):
    mask, chessboard = np.ones(image.shape, bool), np.indices(image.shape).sum(axis=0)
    for turn in range(8):
        least, most = each_pixel(np.min, 1, image), each_pixel(np.max, 1, image)
        new = mask & (least < image) & (image < most)
        if not new.any():
            break
        mask &= ~new
        image = np.where(mask, image, np.where((chessboard + turn) % 2, most, least))
    return mask


def pwmad(image, threshold=20):
    deviation = abs(image - median(image))
    for _ in range(3):
        deviation = abs(deviation - median(deviation))
    return deviation >= threshold * unit(image)


def local_mad(image, a=10, b=40, slope=3 * 0.1**0.3):
    def noisy(window):
        mad = middle(abs(window - middle(window)))
        return abs(centre(window) - middle(window)) >= a * unit(image) + (slope * mad if mad < b * unit(image) else 0)

    return each_pixel(noisy, 1, image)


def psm(image):
    threshold = 40 * unit(image)
    radius = 1 if (abs(image - median(image)) >= threshold).mean() <= 0.25 else 2
    mask = np.zeros(image.shape, bool)
    for _ in range(3):
        medians = median(image, radius)
        found = abs(image - medians) >= threshold
        image, mask = np.where(found, medians, image), mask | found
    return mask


def laplacian(image):
    return each_pixel(lambda w: min(abs(4 * centre(w) - sum(_line(w, *d))) for d in LINES), 2, image) > 40 * unit(image)


def bdnd(image):
    def outside_middle_cluster(window):
        values = np.sort(window, axis=None)
        half = len(values) // 2
        below, above = np.diff(values[: half + 1]), -np.diff(values[half:][::-1])
        low = values[below.argmax() + 1] if below.any() else values[0]
        high = values[-2 - above.argmax()] if above.any() else values[-1]
        return not low <= centre(window) <= high

    def noisy(window):
        small, coarse = inner(window, 1), window // unit(image)
        unproven = centre(small) == middle(small) and middle(small) in (small.min(), small.max())
        suspect = unproven or outside_middle_cluster(small)
        return suspect and (centre(coarse) in (0, 255) or outside_middle_cluster(coarse))

    return each_pixel(noisy, 10, image)


def pws(image, radius, slope=2.6):
    """The margin keeps the input's samples while the rows inside it are repaired."""
    size, margin = 2 * radius + 1, 2 * radius
    work, mask = np.pad(image.astype(np.int64), margin, "reflect"), np.zeros(image.shape, bool)
    for y in range(len(image)):
        windows = np.lib.stride_tricks.sliding_window_view(work[y : y + 2 * margin + 1], (size, size))
        flat = windows.reshape(size, -1, size * size)
        distances = np.delete(abs(flat - flat[..., size * size // 2, None]), size * size // 2, axis=2)
        mad = np.sort(distances, axis=2)[..., distances.shape[2] // 2]
        repaired = work[y + margin].copy()
        for x in range(image.shape[1]):
            mask[y, x] = mad[radius, x + radius] >= slope * middle(mad[:, x : x + size]) + 12 * unit(image) - 1e-9
            if mask[y, x]:
                repaired[x + margin] = middle(flat[radius, x + radius])
        work[y + margin] = repaired
    return mask


def trust(image):
    """The fuzzy index, in 256 steps."""

    def adod(window):
        lines = [np.array(sorted(_line(window, *direction))[1:-1]) for direction in LINES]
        evenest = min(lines, key=lambda line: 6 * (line**2).sum() - line.sum() ** 2)
        return abs(evenest - centre(window)).sum()

    doubt = np.clip((each_pixel(adod, 4, image) / unit(image) - 100) / 220, 0, 1)
    return 1 - np.floor(doubt * 255 + 0.5) / 255
