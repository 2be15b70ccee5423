"""Where a plan is made: on the scheduler's thread if it is quick, and otherwise on one of its own."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread

from ddrf_policies import POLICIES
from ddrf_rapp.control.plan import Plan, PlanRequest, make_plan

_QUICK_UNITS = 100_000  # a filling of so many RBs and UEs takes some tens of milliseconds


def start_plan(request: PlanRequest, wake: Callable[[], None]) -> Plan | Future[Plan]:
    """A general policy or a huge site can take seconds. In a pool, a few that hang would hold up all the others."""
    capacity, enbs = request.capacity, request.participants.enbs.ids
    if request.policy not in POLICIES and (capacity.rb + capacity.ue) * len(enbs) <= _QUICK_UNITS:
        return make_plan(request)
    answer: Future[Plan] = Future()

    def work() -> None:
        try:
            answer.set_result(make_plan(request))
        except Exception as error:
            answer.set_exception(error)
        wake()

    Thread(target=work, name="plan", daemon=True).start()
    return answer
