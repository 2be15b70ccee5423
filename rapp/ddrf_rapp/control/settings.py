"""The settings of one site's loop."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from ddrf_policies import Resources
from ddrf_policies.internal import DEFAULT_POLICY, is_limited, site_policy
from ddrf_profiling import CpuModel
from ddrf_rapp.control.capacity import FreeCapacity, Slices
from ddrf_rapp.terms import Capacity, Closed, EnbTerms, Number, TopicId

MAX_MEMBERS = 1000
MAX_RISK = 0.5

_MOST_NAMED = 10

Seconds = Annotated[float, Field(ge=0, le=1e8), Number]
Models = Mapping[Path | None, CpuModel]  # by file, with None for the reference model
PolicyName = Annotated[str, AfterValidator(lambda name: site_policy(name).name)]


class EnbSettings(EnbTerms):
    """What the settings say of one eNB."""

    model: Path | None = Field(None, description="Its own CPU model, in place of the site's.")

    @property
    def prbs(self) -> int | None:
        """The size of the eNB's cell, if the settings know it."""
        return None


_UNLISTED = EnbSettings()
_NO_SLICES = Slices({}, {})


class LoopDefaults(Closed):
    """What a site may set for itself, or take from the top of the settings file."""

    period: Annotated[Seconds, Field(ge=0.1)] = Field(10.0, description="Seconds between decisions; 0.1 at least.")
    policy: PolicyName = Field(DEFAULT_POLICY, description="The policy.")
    model: Path | None = Field(None, description="A file from `ddrf profile fit`; by default the reference model.")
    forecast: bool = Field(True, description="False budgets for each eNB's last report, doubled if a cap held it.")
    headroom: bool = Field(True, description="False gives nobody more than its demand, as the paper does.")
    settle: Seconds | None = Field(
        None,
        description="Seconds that an eNB which never sends `applied` takes to apply a budget; by default a period.",
    )
    stale_after: Annotated[Seconds, Field(gt=0)] | None = Field(
        None, description="Seconds until an eNB counts as silent; by default three periods, and 60 at least."
    )
    release_after: Annotated[Seconds, Field(gt=0)] | None = Field(
        None, description="Seconds until a silent eNB's holding is freed; by default never."
    )
    shared_cpu: bool = Field(False, description="The DUs share their cores, and no quota divides them.")
    risk: Annotated[float, Field(ge=0, le=MAX_RISK), Number] | None = Field(
        None,
        description="With `shared_cpu`, cut as deep as it takes to keep the chance of an overload within this. "
        "By default the caps carry most on time instead.",
    )
    listed_only: bool = Field(False, description="Refuse reports from eNBs that the settings do not list.")
    max_enbs: int = Field(256, ge=1, le=MAX_MEMBERS, description="Reports from further eNBs are refused.")
    observe_only: bool = Field(False, description="Decide and show, but publish nothing.")


class LoopSettings(LoopDefaults):
    """All that one site's controller is told beforehand."""

    capacity: Capacity = Field(description="`{ rb, cpu, ue }` of the site; `rb` and `ue` may be left out.")
    enbs: dict[TopicId, EnbSettings] = Field(default_factory=dict)

    def of(self, enb: str) -> EnbSettings:
        """An eNB's settings, which are the defaults if it is not listed."""
        return self.enbs.get(enb, _UNLISTED)

    @property
    def slices(self) -> Slices:
        """The eNBs that share a cell with another. Only the service's settings know of cells."""
        return _NO_SLICES

    def limits(self, capacity: Resources) -> tuple[str, ...] | None:
        """The amounts of a budget that an eNB must keep to, if those are not all three."""
        if self.shared_cpu:
            return ("rb", "ue") if is_limited(capacity.ue) else ("rb",)
        return None if is_limited(capacity.ue) else ("rb", "cpu")

    def spelt(self, budget: Resources, capacity: Resources) -> str:
        """A budget in words, with only the amounts that are limits on a site of this capacity."""
        words = {"rb": f"{budget.rb} RB", "cpu": f"{round(budget.cpu, 1):.10g} CPU", "ue": f"{budget.ue} UE"}
        *others, last = (words[name] for name in self.limits(capacity) or Resources._fields)
        return f"{', '.join(others)} and {last}" if others else last

    @property
    def lease_seconds(self) -> float:
        """On shared cores, how long a cap lasts unless it is renewed."""
        return max(6 * self.period, min(self.stale_seconds, 60.0))

    @property
    def model_paths(self) -> set[Path | None]:
        """The files of the site's CPU models, with None for the reference model."""
        return {self.model, *(enb.model or self.model for enb in self.enbs.values())}

    def has_other_models(self, new: Models, old: Models) -> bool:
        """Whether any of the site's CPU models differs between the two."""
        return any(old.get(path) != new[path] for path in self.model_paths)

    @property
    def settle_seconds(self) -> float:
        """How long an eNB that never acknowledges takes to apply a budget."""
        return self.period if self.settle is None else self.settle

    @property
    def stale_seconds(self) -> float:
        """How long an eNB may be quiet before it counts as silent."""
        return max(3 * self.period, 60.0) if self.stale_after is None else self.stale_after

    @property
    def acknowledgement_timeout(self) -> float:
        """How long an eNB may take over a budget before the others are planned around it."""
        return 2.5 * max(self.period, self.settle_seconds)


def unfit_minimums(settings: LoopSettings, models: Models) -> list[str]:
    """A sentence for each resource that the listed eNBs' minimums exceed, with their CPU taken at the lowest MCS."""
    least = {}
    for name, terms in settings.enbs.items():
        rb, ue = (int(min(pair)) for pair in zip(terms.minimum, terms.maximum, strict=True))
        cost = models[terms.model or settings.model].cost(0)
        least[name] = Resources(rb, cost.of(rb, ue) - cost.idle * (1 - settings.slices.idle_share(name)), ue)
    capacity = settings.capacity.amounts
    free = FreeCapacity(capacity, settings.slices).after(least)
    sentences = []
    for index, (unit, left) in enumerate(zip(("RB", "CPU", "UE"), free.site, strict=True)):
        if left < -1e-6:
            largest = sorted(least, key=lambda name: -least[name][index])
            named = ", ".join(f"{name} {least[name][index]:.10g}" for name in largest[:_MOST_NAMED])
            more = f", and {len(largest) - _MOST_NAMED} more" if len(largest) > _MOST_NAMED else ""
            sentences.append(
                f"the minimums need {capacity[index] - left:.10g} {unit} ({named}{more}), which is {-left:.10g} more "
                f"than the site's {capacity[index]:.10g}, so some of these eNBs will be suspended"
            )
    return sentences + [
        f"the minimums of the slices of {cell} need {-left} RB more than it has, so some of them will be suspended"
        for cell, left in free.slices.prbs.items()
        if left < 0
    ]
