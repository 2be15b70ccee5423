"""Settings that are valid, but whose minimums cannot all fit."""

from ddrf_policies import Resources
from ddrf_rapp.control.amounts import left_of
from ddrf_rapp.control.room import Room
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.values import Models

_MOST_NAMED = 10


def shortfalls(settings: LoopSettings, models: Models) -> list[str]:
    """A sentence for each resource that the listed eNBs' minimums exceed, with their CPU taken at the lowest MCS."""
    least = {}
    for name, terms in settings.enbs.items():
        rb, ue = (int(min(pair)) for pair in zip(terms.minimum, terms.maximum, strict=True))
        cost = models[terms.model or settings.model].cost(0)
        least[name] = Resources(rb, cost.of(rb, ue) - cost.idle * settings.slices.paid_by_others(name), ue)
    capacity = settings.capacity.amounts
    sentences = []
    for index, (unit, left) in enumerate(zip(("RB", "CPU", "UE"), left_of(capacity, least.values()), strict=True)):
        if left < -1e-6:
            largest = sorted(least, key=lambda name: -least[name][index])
            named = ", ".join(f"{name} {least[name][index]:.10g}" for name in largest[:_MOST_NAMED])
            more = f", and {len(largest) - _MOST_NAMED} more" if len(largest) > _MOST_NAMED else ""
            sentences.append(
                f"the minimums need {capacity[index] - left:.10g} {unit} ({named}{more}), which is {-left:.10g} more "
                f"than the site's {capacity[index]:.10g}, so some of these eNBs will be suspended"
            )
    cells = Room(capacity, settings.slices).after(least.items()).slices.prbs
    return sentences + [
        f"the minimums of the slices of {cell} need {-left} RB more than it has, so some of them will be suspended"
        for cell, left in cells.items()
        if left < 0
    ]
