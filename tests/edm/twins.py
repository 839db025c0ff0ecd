"""Each method as its definition reads, by brute force."""

import numpy as np


def awkward_series(seed, longest=70):
    """A short series and a `min_size`: noise, steps, ties, heavy tails and constants in turn."""
    random = np.random.default_rng(seed)
    count = int(random.integers(12, longest))
    step = np.arange(count) >= random.integers(1, count)
    kinds = [
        random.normal(size=count),
        random.normal(size=count) + 3 * step,
        random.integers(0, 2, count),
        random.poisson(2, count) + step,
        random.standard_cauchy(count) + 2 * step,
        step * (seed % 4 == 1),
    ]
    return kinds[seed % len(kinds)].astype(float), int(random.integers(2, count // 3))


def splits(count, min_size):
    for split in range(min_size, count - min_size + 1):
        for end in range(split + min_size, count + 1):
            yield split, end


def best(values, min_size, divergence):
    """The first split with the largest weighted divergence, and that statistic."""
    scored = (
        (split, split * (end - split) / end * divergence(values[:split], values[split:end]))
        for split, end in splits(len(values), min_size)
    )
    return max(scored, key=lambda pair: pair[1])


def middle(values):
    ordered = sorted(values)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def edm_x(values, min_size):
    return best(values, min_size, lambda left, right: np.square(middle(left) - middle(right)))


def edm(values, min_size, tail, typical):
    """EDM head or tail. `typical` turns pairs of values into their median distance to the power α."""

    def within(side):
        pairs = {(i, j) for j in range(min_size) for i in range(j)} | {(j - 1, j) for j in range(1, len(side))}
        return typical([(side[i], side[j]) for i, j in pairs])

    def divergence(left, right):
        chosen = left[-min_size:] if tail else left[:min_size]
        return 2 * typical([(x, y) for x in chosen for y in right[:min_size]]) - within(left) - within(right)

    return best(list(values), min_size, divergence)
