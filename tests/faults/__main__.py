"""`python -m tests.faults SEED` replays one seed, event by event. `python -m tests.faults FIRST END` runs many."""

import sys

from joblib import Parallel, delayed

from tests.faults.world import World


def failure(seed):
    try:
        World(seed).run()
    except AssertionError as error:
        return f"seed {seed}: {error}"
    return None


if __name__ == "__main__":
    first, *end = map(int, sys.argv[1:])
    if not end:
        World(first, lambda time, *what: print(f"{time:8.2f}", *what)).run()
        sys.exit()
    failures = [each for each in Parallel(-1)(delayed(failure)(seed) for seed in range(first, *end)) if each]
    print(*failures[:20], f"{end[0] - first} seeds, {len(failures)} failed", sep="\n")
    sys.exit(bool(failures))
