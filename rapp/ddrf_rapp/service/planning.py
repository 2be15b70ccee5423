"""Where a decision is made: on the scheduler's thread if it is quick, and otherwise on one of its own."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread

from ddrf_rapp.control.controller import Pending
from ddrf_rapp.control.decision import Decision


def start_decision(pending: Pending, wake: Callable[[], None]) -> Decision | Future[Decision]:
    """Make a decision, or start a thread for it. In a pool, a few that hang would hold up all the others."""
    if pending.is_quick:
        return pending.make()
    answer: Future[Decision] = Future()

    def work() -> None:
        try:
            answer.set_result(pending.make())
        except Exception as error:
            answer.set_exception(error)
        wake()

    Thread(target=work, name="plan", daemon=True).start()
    return answer
