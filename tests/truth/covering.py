"""A covering array: few runs, in which every allowed pair of settings meets at least once."""

import itertools
import random


def pairs_of(run):
    return set(itertools.combinations(run.items(), 2))


def covering_array(settings, allowed, seed=1, rare=(), earlier=()):
    """Greedy: of some random runs that hold an uncovered pair, take the one that covers most.

    `rare` are sets of values that allowed runs would seldom have by chance. `earlier` runs, which
    lack the last settings, keep their places and get the values that cover most.
    """
    rng = random.Random(seed)
    given = [{}] * 20_000 + [each for each in rare for _ in range(2_000)]
    draws = (
        {name: rng.choice(setting) for name, setting in settings.items()} | each for each in given
    )
    pool = [(run, pairs_of(run)) for run in draws if allowed(run)]
    wanted, runs = set().union(*(pairs for _, pairs in pool)), []
    for run in earlier:
        new = [name for name in settings if name not in run]
        values = itertools.product(*(settings[name] for name in new))
        fuller = (
            {name: (run | dict(zip(new, each, strict=True)))[name] for name in settings}
            for each in values
        )
        runs.append(max(filter(allowed, fuller), key=lambda run: len(pairs_of(run) & wanted)))
        wanted -= pairs_of(runs[-1])
    while wanted:
        pair = min(wanted, key=repr)
        holding = itertools.islice((each for each in pool if pair in each[1]), 300)
        run, pairs = max(holding, key=lambda given: len(given[1] & wanted))
        runs.append(run)
        wanted -= pairs
    return runs


def name_of(run):
    return ",".join(name if value is True else str(value) for name, value in run.items() if value)
