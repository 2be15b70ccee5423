"""Where a decision is made: on the scheduler's thread if it is quick, and otherwise on one of its own."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread

from ddrf_rapp.control.decision import Decision


def start_decision(make: Callable[[], Decision], is_quick: bool, wake: Callable[[], None]) -> Future[Decision]:
    """Make a decision, or start a thread for it. In a pool, a few that hang would hold up all the others."""
    answer: Future[Decision] = Future()

    def work() -> None:
        try:
            answer.set_result(make())
        except Exception as error:
            answer.set_exception(error)

    if is_quick:
        work()
    else:
        answer.add_done_callback(lambda _: wake())
        Thread(target=work, name="plan", daemon=True).start()
    return answer
