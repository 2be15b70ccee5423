"""How sites are forecast together, and where each is decided: on the scheduler's thread, or if slow on its own."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from threading import Thread
from time import monotonic
from typing import NamedTuple, TypeVar

from ddrf_rapp.control.controller import Ended, Estimate, Pending, estimates_for
from ddrf_rapp.control.decision import Decision

Site = TypeVar("Site")

_ENBS_TO_A_PASS = 400  # more would save no time, and take memory


class Forecast(NamedTuple):
    """A site's estimate, with its part of the seconds that its pass took."""

    ended: Ended
    estimate: Estimate
    seconds: float


class Timed(NamedTuple):
    """A decision, and the seconds of work on it. Those leave out the other sites of its batch."""

    decision: Decision
    seconds: float


def passes(sites: Mapping[Site, Ended]) -> Iterator[list[Site]]:
    """These sites, in groups that can be forecast together."""
    groups: dict[Hashable, list[Site]] = defaultdict(list)
    for site, ended in sites.items():
        group = groups[ended.period.kind]
        group.append(site)
        if sum(len(sites[each].standings) for each in group) >= _ENBS_TO_A_PASS:
            yield groups.pop(ended.period.kind)
    yield from groups.values()


def forecast(sites: Sequence[Ended]) -> list[Forecast]:
    """Forecast these sites in one pass."""
    began = monotonic()
    estimates = estimates_for(sites)
    seconds = monotonic() - began
    return [Forecast(*pair, seconds / len(sites)) for pair in zip(sites, estimates, strict=True)]


def decide_here(pending: Pending, seconds: float) -> Timed:
    """Make a decision whose forecast has taken so many seconds."""
    began = monotonic()
    decision = pending.make()
    return Timed(decision, seconds + monotonic() - began)


def decide_aside(pending: Pending, seconds: float, wake: Callable[[], None]) -> Future[Timed]:
    """The same on a new thread, which calls `wake` at the end. In a pool, a few that hang would hold up the others."""
    answer: Future[Timed] = Future()

    def work() -> None:
        try:
            answer.set_result(decide_here(pending, seconds))
        except Exception as error:
            answer.set_exception(error)

    answer.add_done_callback(lambda _: wake())
    Thread(target=work, name="plan", daemon=True).start()
    return answer
