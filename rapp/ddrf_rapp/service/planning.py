"""Where a decision is made: on the scheduler's thread if it is quick, and otherwise on one of its own."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from time import monotonic
from typing import NamedTuple

from ddrf_rapp.control.controller import Pending
from ddrf_rapp.control.decision import Decision


class Timed(NamedTuple):
    """A decision, and the seconds of work on it. Those leave out the other sites of its batch."""

    decision: Decision
    seconds: float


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
