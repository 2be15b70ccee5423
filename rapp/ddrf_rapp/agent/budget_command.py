"""The operator's `command`, which is run once for each change of the budget."""

from time import monotonic

from ddrf_rapp.agent.commands import run_command
from ddrf_rapp.agent.errors import AgentError
from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.agent.terms import Terms


class BudgetCommand:
    """Gives terms to the operator's program. That may be costly, so a failed run waits a whole period for the next."""

    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._terms: Terms | None = None
        self._failure: str | None = None
        self._retry_at = 0.0

    def apply(self, terms: Terms) -> bool:
        """Run it if these terms are new to it, and return whether it ran. Raises `AgentError` until it succeeds."""
        settings = self._settings
        if not settings.command or (terms == self._terms and self._failure is None):
            return False
        if terms == self._terms and monotonic() < self._retry_at:
            raise AgentError(self._failure)
        self._terms = terms
        try:
            run_command(settings.command, self._variables(terms), settings.timeout)
        except AgentError as error:
            self._failure = str(error)
            self._retry_at = monotonic() + settings.period
            raise
        self._failure = None
        return True

    def forget(self) -> None:
        """Have it run again for the same terms, since the eNB may have lost them."""
        self._terms = None

    def _variables(self, terms: Terms) -> dict[str, object]:
        return {
            "site": self._settings.site,
            "enb": self._settings.enb,
            "seq": terms.seq,
            "state": terms.state,
            "rb": terms.rb,
            "cpu": terms.cpu,
            "ue": terms.ue,
            "limits": ",".join(terms.limits),
            "reason": terms.reason,
            "withdrawn": int(terms.withdrawn),
        }
