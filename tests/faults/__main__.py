"""`python -m tests.faults SEED` replays one seed, event by event. `python -m tests.faults FIRST END` runs many."""

import sys
from collections import Counter

from joblib import Parallel, delayed

from tests.faults.promises import EXCUSES
from tests.faults.world import World

MOST_EXCUSED = 0.05  # of the eNBs


def outcome(seed):
    """What failed, or else the excuses of each eNB that runs at the end."""
    try:
        return World(seed).run()
    except Exception as error:
        return f"seed {seed}: {error if isinstance(error, AssertionError) else repr(error)}"


def failure(seed):
    return result if isinstance(result := outcome(seed), str) else None


def soak(seeds):
    failures = []
    enbs = Counter()
    for result in Parallel(-1, return_as="generator")(delayed(outcome)(seed) for seed in seeds):
        if isinstance(result, str):
            failures.append(result)
            print(result, flush=True)
        else:
            enbs.update(result)
    excused = enbs.total() - enbs[None]
    print(f"{len(seeds)} seeds, {len(failures)} failed. {excused} of {enbs.total()} eNBs miss the plain promise:")
    for name, cause in EXCUSES.items():
        print(f"{sum(count for excuses, count in enbs.items() if name in (excuses or ())):6} where {cause}")
    return not failures and excused <= MOST_EXCUSED * enbs.total()


if __name__ == "__main__":
    first, *end = map(int, sys.argv[1:])
    if end:
        sys.exit(not soak(range(first, *end)))
    print(World(first, lambda time, *what: print(f"{time:8.2f}", *what)).run())
