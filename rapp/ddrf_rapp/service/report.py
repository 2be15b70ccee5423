"""What a site has lost in a window of time: the totals of now, less those that were kept at its start."""

from dataclasses import dataclass

from ddrf_rapp.control.losses import Totals

COVERED = 0.99  # the part of the time for which `cpu_needed` covers the demand

_MOST_CUT = 5


@dataclass(slots=True)
class Cut:
    """An eNB that was cut. `lost` is the part of its RB demand that it did not carry."""

    id: str
    lost: float
    capped_seconds: float
    estimated: bool


@dataclass(slots=True)
class SiteReport:
    """`carried` is the part of the RB demand that was used, and `estimated` says that demand was inferred from use.

    `since` is where the window really begins. `congested_seconds` has the time for which each resource was short.
    """

    id: str
    carried: float
    estimated: bool
    cpu: float
    cpu_needed: float | None
    most_cut: list[Cut]
    since: float
    offered_rb_seconds: float
    lost_rb_seconds: float
    capped_seconds: float
    congested_seconds: dict[str, float]
    model: str


def site_report(name: str, window: Totals, since: float, cpu: float, model: str) -> SiteReport:
    """The report on what was counted in a window."""
    cut = sorted((each for each in window.enbs.items() if each[1].part >= 0.0005), key=lambda each: -each[1].lost)
    return SiteReport(
        id=name,
        carried=round(1 - window.site.part, 4),
        estimated=window.site.inferred > 1e-6,
        cpu=cpu,
        cpu_needed=window.cpu_needed(COVERED),
        most_cut=[
            Cut(enb, round(loss.part, 4), round(loss.capped, 1), loss.inferred > 1e-6) for enb, loss in cut[:_MOST_CUT]
        ],
        since=since,
        offered_rb_seconds=round(window.site.offered, 1),
        lost_rb_seconds=round(window.site.lost, 1),
        capped_seconds=round(window.site.capped, 1),
        congested_seconds={each: round(seconds, 1) for each, seconds in window.congested.items() if seconds > 1e-6},
        model=model,
    )
