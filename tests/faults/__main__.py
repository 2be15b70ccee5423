"""`python -m tests.faults SEED` replays one seed, event by event. `python -m tests.faults FIRST END` runs many.

With `servers` before those, it does the same for the ordinary servers of `servers.py`.
"""

import sys
from statistics import fmean

from joblib import Parallel, delayed

from tests.faults.servers import A_LITTLE_BEHIND, MOST_A_LITTLE_BEHIND, Server
from tests.faults.world import World

MOST_BELOW_THEIR_SHARE = 0.05  # of the eNBs


def outcome(seed, kind=World):
    """What failed, or else what the world's run returns."""
    try:
        return kind(seed).run()
    except Exception as error:
        return f"seed {seed}: {error if isinstance(error, AssertionError) else repr(error)}"


def failure(seed, kind=World):
    return result if isinstance(result := outcome(seed, kind), str) else None


def soak(seeds, jobs=-1):
    results = Parallel(jobs)(delayed(outcome)(seed) for seed in seeds)
    failures = [result for result in results if isinstance(result, str)]
    shares = [has_it for result in results if not isinstance(result, str) for has_it in result]
    print(*failures, f"{len(seeds)} seeds, {len(failures)} failed.", sep="\n")
    print(f"{shares.count(False)} of {len(shares)} eNBs are below their fair share.")
    return not failures and shares.count(False) <= MOST_BELOW_THEIR_SHARE * len(shares)


def soak_servers(seeds, jobs=-1):
    results = Parallel(jobs)(delayed(outcome)(seed, Server) for seed in seeds)
    failures = [result for result in results if isinstance(result, str)]
    gains = [result for result in results if not isinstance(result, str)]
    print(*failures, f"{len(seeds)} servers, {len(failures)} failed.", sep="\n")
    print(f"The others gain {100 * fmean(gains):.1f} points on average, and {100 * min(gains):.1f} at least.")
    behind = sum(gain < -A_LITTLE_BEHIND for gain in gains)
    print(f"{behind} of them are over a point behind doing nothing.")
    return not failures and behind <= MOST_A_LITTLE_BEHIND * len(seeds)


if __name__ == "__main__":
    kind, run_many = (Server, soak_servers) if sys.argv[1] == "servers" else (World, soak)
    first, *end = (int(word) for word in sys.argv[1:] if word != "servers")
    if end:
        sys.exit(not run_many(range(first, *end)))
    print(kind(first, lambda time, *what: print(f"{time:8.2f}", *what)).run())
