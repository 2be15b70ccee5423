"""A decision, as it was made. A target, with the sentence that explains it, is made only for whoever asks."""

from dataclasses import dataclass, replace
from functools import cached_property

from ddrf_policies import Resources
from ddrf_policies.internal import Amounts, Division, Floats, Scenarios
from ddrf_rapp.control.messages import State
from ddrf_rapp.control.reasons import Holder, Reasons
from ddrf_rapp.control.values import Demands, Target


@dataclass(frozen=True)
class Decision:
    """One period's request, the policy's grant, and the targets that came of them."""

    revision: int  # of the overrides and settings that it was made under
    time: float
    demands: Demands  # of all the site's eNBs
    congested: tuple[str, ...]  # the resources of which they want more than the site has
    division: Division  # the request and the grant
    wanted: Floats  # the demands as operators see them, in the columns of the request
    covered: Amounts  # the grant with headroom
    planned: Amounts  # that, with the ceilings of the eNBs that keep to their CPU
    kept: dict[str, Resources]  # of the eNBs whose targets stay, since it was not worth moving them
    fixed: dict[str, Target]  # of the eNBs that were not up for division
    holders: list[Holder]  # those of them that took something from the others
    extra_cpu: Floats  # what each eNB was budgeted beyond the model
    is_overbooked: bool  # `planned` has the caps for shared cores, and `covered` those to fall back on

    @property
    def moves(self) -> bool:
        """Whether it changes any target."""
        return not self.kept or len(self.kept) < len(self.planned.rb)

    @cached_property
    def targets(self) -> dict[str, Target]:
        """Each eNB's target, explained against the forecast of this decision."""
        return self.targets_but({})

    def targets_but(self, known: dict[str, Target]) -> dict[str, Target]:
        """The same, but with the `known` ones as they are, which saves explaining them."""
        ids = self.division.request.enbs.ids
        return {name: known.get(name) or self._target(column, name) for column, name in enumerate(ids)} | self.fixed

    def explain(self, column: int, name: str) -> tuple[Resources, State, str]:
        """The amounts, state and reason of the eNB in one column of the request."""
        planned = self._planned[column]
        amounts = self.kept.get(name, planned)
        state, reason = self._reasons.of(column, amounts, planned)
        return amounts, state, reason

    def without_scenarios(self) -> "Decision":
        """The same for keeping, once the history has it. The scenarios are most of its size."""
        request = self.division.request
        likeliest = replace(request, scenarios=Scenarios.certain(request.enbs.load))
        return replace(self, division=self.division._replace(request=likeliest))

    def _target(self, column: int, name: str) -> Target:
        amounts, state, reason = self.explain(column, name)
        safe_rb = int(self.covered.rb[column]) if self.is_overbooked else amounts.rb
        fallback = safe_rb if safe_rb < amounts.rb else None
        return Target(name, state, amounts, self._reasons.wanted[column], reason, safe_rb=fallback)

    @cached_property
    def _planned(self) -> list[Resources]:
        return self.planned.each()

    @cached_property
    def _reasons(self) -> Reasons:
        return Reasons(self.division, self.wanted, self.extra_cpu, self.holders, self.congested, self.is_overbooked)
