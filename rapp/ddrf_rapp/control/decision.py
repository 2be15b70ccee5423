"""A decision, as it was made. A target, with the sentence that explains it, is made only for whoever asks."""

from dataclasses import dataclass, field
from functools import cached_property

from ddrf_policies import Resources
from ddrf_policies.internal import Amounts, Division, Floats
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
    planned: Amounts  # the grant with headroom
    kept: dict[str, Resources]  # of the eNBs whose targets stay, since it was not worth moving them
    fixed: dict[str, Target]  # of the eNBs that were not up for division
    holders: list[Holder]  # those of them that took something from the others
    extra_cpu: Floats  # what each eNB was budgeted beyond the model
    uncut: Amounts | None = None  # on shared cores: what would be planned if the CPU were ample
    is_beyond_caps: bool = False  # those cores are overloaded whatever caps are allowed

    @property
    def moves(self) -> bool:
        """Whether it changes any target."""
        return not self.kept or len(self.kept) < len(self.planned.rb)

    @property
    def fallback(self) -> str | None:
        """Why `ddrf-fill` answered in place of the site's policy, if it did."""
        return self.division.fallback

    @cached_property
    def targets(self) -> dict[str, Target]:
        """Each eNB's target, explained against the forecast of this decision."""
        return self.targets_but({})

    def targets_but(self, known: dict[str, Target]) -> dict[str, Target]:
        """The same, but with the `known` ones as they are, which saves explaining them."""
        ids = self.division.request.enbs.ids
        columns = enumerate(zip(ids, self.planned.rows(), strict=True))
        return {name: known.get(name) or self._target(at, name, row) for at, (name, row) in columns} | self.fixed

    def _target(self, column: int, name: str, planned: tuple[int, float, int]) -> Target:
        amounts = self.kept.get(name) or Resources(*planned)
        state, demand, reason = self._reasons.of(column, amounts, planned)
        return Target(name, state, amounts, demand, reason)

    @cached_property
    def _reasons(self) -> Reasons:
        return Reasons(self.division, self.wanted, self.extra_cpu, self.holders, self.congested, self.uncut)


@dataclass(frozen=True)
class Calm:
    """The outcome of a period in which the load surely fits the shared cores, and every eNB keeps its whole cell."""

    revision: int
    time: float
    targets: dict[str, Target]
    congested: tuple[str, ...] = ()
    fallback: None = None
    fixed: dict[str, Target] = field(default_factory=dict)
    is_beyond_caps: bool = False


Decided = Decision | Calm
