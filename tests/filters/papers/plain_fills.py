"""Plain references for the fills."""

import itertools

import numpy as np

from tests.filters.papers.plain import centre, each_pixel, half_up, inner, median, middle, ranked, trimmed_mean, unit


def left(image, mask):
    out = image.copy()
    for row, gaps in zip(out, mask, strict=True):
        if not gaps.all():
            last = row[np.argmin(gaps)]
            for x, gap in enumerate(gaps):
                last = row[x] = last if gap else row[x]
    return out


def growing(image, mask, needs, trim=50):
    """The result, and what was left unfilled."""

    def fill(window, flags):
        if not centre(flags):
            return centre(window)
        for radius, need in enumerate(needs, 1):
            clean = inner(window, radius)[~inner(flags, radius)]
            if len(clean) >= need:
                break
        return trimmed_mean(clean, trim) if len(clean) else -1

    filled = each_pixel(fill, len(needs), image, mask)
    return np.where(filled < 0, image, filled), filled < 0


def adaptive(image, mask):
    return growing(image, mask, [5, 13, 1])[0]


def nearest(image, mask, enough=3, trim=25, radius=10):
    quadrant = sorted(itertools.product(range(radius + 1), range(1, radius + 1)), key=lambda at: np.dot(at, at))

    def fill(window, flags):
        if not centre(flags):
            return centre(window)
        found = inner(window, 1)[~inner(flags, 1)].tolist()
        for dy, dx in quadrant[2:]:
            if len(found) >= enough:
                break
            places = [(radius + y, radius + x) for y, x in ((dy, dx), (-dy, -dx), (dx, -dy), (-dx, dy))]
            clean = [window[at] for at in places if not flags[at]]
            found += clean[: enough - len(found) if max(dy, dx) <= 2 else 1]
        return trimmed_mean(found, trim) if found else centre(window)

    return each_pixel(fill, radius, image, mask)


def window_median(image, mask, radius=1):
    return np.where(mask, median(image, radius), image)


def progressive(image, mask):
    for _ in range(32):
        if mask.any():
            image, mask = growing(image, mask, [1])
    return image


def edge(image, mask):
    top = np.iinfo(image.dtype).max

    def difference(four):
        return abs(four[0] - four[1]) + abs(four[2] - four[3])

    def fill(window):
        a, b, c, d, _, e, f, g, h = window.ravel().tolist()
        least, most = ranked(window)[3] - 15 * unit(image), ranked(window)[5] + 15 * unit(image)
        directions = [(d, h, a, e), (a, g, b, h), (b, g, b, g), (b, f, c, g), (c, d, e, f), (d, e, d, e)]
        directions += [(a, h, a, h), (c, f, c, f)]
        usable = [four for four in directions if least <= min(four) and max(four) <= most and difference(four) < top]
        best = min(usable, key=difference, default=(a, b, b, c))
        return middle([half_up(sum(best) / 4), b, d, e, g])

    return np.where(mask, each_pixel(fill, 1, image), image)


def median_or_mean(image, mask):
    def fill(window, flags):
        if not centre(flags):
            return centre(window)
        if inner(flags, 1).sum() <= 4:
            return middle(inner(window, 1))
        if flags.sum() <= 12:
            return middle(window)
        for radius in (1, 2):
            if len(clean := inner(window, radius)[~inner(flags, radius)]):
                return half_up(clean.mean())
        return -1

    filled = each_pixel(fill, 2, image, mask)
    return left(np.where(filled < 0, image, filled), filled < 0)


def lorentz(image, mask):
    def fill(window, flags):
        if not centre(flags):
            return centre(window)
        for radius in (1, 2, 3):
            part = inner(window, radius)
            clean = part[~inner(flags, radius)]
            if part.min() < middle(part) < part.max() and len(clean):
                return half_up(np.average(clean, weights=1 / ((0.3 * part.std()) ** 2 + (clean - middle(part)) ** 2)))
        return -1

    out = each_pixel(fill, 3, image, mask)
    for y, x in np.argwhere(out < 0):
        places = [(y - 1, x - 1), (y - 1, x), (y - 1, x + 1), (y, x - 1)]
        earlier = [out[row, column] for row, column in places if row >= 0 and 0 <= column < out.shape[1]]
        out[y, x] = half_up(np.mean(earlier)) if earlier else image[y, x]
    return out


def regularised_once(image, mask):
    def solve(window, flags):
        if not centre(flags):
            return centre(window)
        four = np.array([window[0, 1], window[1, 0], window[1, 2], window[2, 1]])
        candidates = np.linspace(four.min(), four.max(), 512)
        return half_up(candidates[(np.abs(candidates[:, None] - four) ** 1.3).sum(axis=1).argmin()])

    return each_pixel(solve, 1, growing(image, mask, [1] * 7)[0], mask)


def non_local(image, trust, search, patch, h):
    taps = np.exp(-(np.arange(-patch, patch + 1) ** 2) / (2 * 2.0**2))
    gaussian = np.outer(taps, taps) / taps.sum() ** 2

    def fill(window, trusts):
        if centre(trusts) == 1:
            return centre(window)
        patches, trusted = (np.lib.stride_tricks.sliding_window_view(w, gaussian.shape) for w in (window, trusts))
        mismatch = (gaussian * trusted * centre(trusted) * (patches - centre(patches)) ** 2).sum(axis=(2, 3))
        weights = inner(trusts, search) * np.maximum(np.exp(-mismatch / (h * unit(image)) ** 2), 2.0**-80)
        weights[search, search] = 0
        return half_up(np.average(inner(window, search), weights=weights)) if weights.any() else centre(window)

    return each_pixel(fill, search + patch, image, trust)
