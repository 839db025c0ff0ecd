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


def energy(left, right, alpha):
    def distances(first, second):
        return np.abs(np.subtract.outer(first, second)) ** alpha

    within = [distances(side, side)[np.triu_indices(len(side), 1)].mean() for side in (left, right)]
    return 2 * distances(left, right).mean() - sum(within)


def e_divisive(values, min_size, alpha):
    return best(values, min_size, lambda left, right: energy(left, right, alpha))


def multi(values, min_size, beta=0.0, percent=0.0, degree=1):
    values = list((values - values.min()) / (values.max() - values.min()))
    fit, last, found = ([0] * (len(values) + 1) for _ in range(3))

    def growth(count):
        return [0, 1, 2 * count + 1][degree]

    for end in range(2 * min_size, len(values) + 1):
        for split in range(min_size, end - min_size + 1):
            start = last[split]
            gap = middle(values[start:split]) - middle(values[split:end])
            weight = (split - start) * (end - split) / (end - start) ** 2
            value = fit[split] - beta * growth(found[split]) + weight * (gap * gap)
            if value > fit[end]:
                fit[end], last[end], found[end] = value, split, found[split] + 1
        split = last[end]
        if percent and split and fit[end] - fit[split] < percent * growth(found[split]) * fit[split]:
            fit[end], last[end], found[end] = fit[split], last[split], found[split]
    locations, end = [], len(values)
    while end := last[end]:
        locations.insert(0, end)
    return locations
