"""What a site has lost in a window of time and why, and for an observed site whether it should go live.

The window is the totals of now, less those that were kept at its start. The sentences are made here alone, so the
page, the terminal and a written report say the same.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal

from ddrf_policies.internal import RESOURCE_NAMES
from ddrf_rapp.control.losses import OWN_LIMIT, Loss, Totals
from ddrf_rapp.control.status import SiteStatus
from ddrf_rapp.units import CORE

COVERED = 0.99  # the part of the time for which `cpu_needed` covers the demand

_MOST_CUT = 5
_ROUNDING = 1e-6  # a window is a difference of totals, so one that is empty may not be exactly 0
_NOTICEABLE = 0.0005  # of an eNB's traffic
_LOSING = 0.01  # of a site's traffic
_WORTH_GOING_LIVE = 0.02  # the replay sees loads that caps would hide, so a smaller gain may not be real
_OFTEN = 0.05  # of the time
_BUSY_DAY = 20 * 3600.0

Recommendation = Literal["go_live", "not_yet", "not_needed"]


@dataclass(slots=True)
class Cut:
    """An eNB that was cut. `lost` is the part of its RB demand that it did not carry, and `late` what was late."""

    id: str
    lost: float
    late: float
    capped_seconds: float
    estimated: bool


@dataclass(slots=True)
class CutIfLive:
    """An eNB of an observed site, and the part of its RB demand that its budgets would have cut."""

    id: str
    lost: float


@dataclass(slots=True)
class SiteReport:
    """`carried` is the part of the RB demand that was used, and `on_time` the part that eNBs used without being late.

    `estimated` says that demand was inferred from use, and `since` is where the window really begins. `observed` is the
    part of the time in which the site was only observed. Of that time, `on_time_observed` is what was on time, and
    `on_time_if_live` what would have been under the loop, by a replay in steps of `step_seconds`. `findings` say all
    this in sentences. For a site that is being observed, they end with its `recommendation`.
    """

    id: str
    carried: float
    on_time: float
    estimated: bool
    cpu: float
    cpu_needed: float | None
    most_cut: list[Cut]
    since: float
    offered_rb_seconds: float
    lost_rb_seconds: float
    late_rb_seconds: float
    capped_seconds: float
    congested_seconds: dict[str, float]
    model: str
    observed: float
    step_seconds: float
    on_time_observed: float | None = None
    on_time_if_live: float | None = None
    cut_if_live: list[CutIfLive] = field(default_factory=list)
    recommendation: Recommendation | None = None
    findings: list[str] = field(default_factory=list)


def site_report(status: SiteStatus, window: Totals, since: float, until: float, model: str) -> SiteReport:
    """The report on what was counted in a window. `model` is the name of the site's CPU model."""
    site = window.site
    summary = status.summary
    worst_first = sorted(window.enbs.items(), key=lambda each: -each[1].lost - each[1].late)
    cuts = [_cut(name, loss) for name, loss in worst_first if loss.part(loss.lost + loss.late) >= _NOTICEABLE]
    congested = {name: round(seconds, 1) for name, seconds in window.congested.items() if seconds > _ROUNDING}
    own_limit_seconds = congested.pop(OWN_LIMIT, 0.0)
    observed = 1.0 if summary.mode == "observing" else 0.0
    if site.heard > _ROUNDING:
        observed = round(site.observed / site.heard, 4)
    report = SiteReport(
        id=summary.id,
        carried=round(1 - site.part(site.lost), 4),
        on_time=round(1 - site.part(site.lost + site.late), 4),
        estimated=site.inferred > _ROUNDING,
        cpu=summary.capacity.cpu or 0.0,
        cpu_needed=window.cpu_needed(COVERED),
        most_cut=cuts[:_MOST_CUT],
        since=since,
        offered_rb_seconds=round(site.offered, 1),
        lost_rb_seconds=round(site.lost, 1),
        late_rb_seconds=round(site.late, 1),
        capped_seconds=round(site.capped, 1),
        congested_seconds=congested,
        model=model,
        observed=observed,
        step_seconds=round(max(summary.period, summary.report_interval or 0.0), 1),
    )
    if site.observed_offered > _ROUNDING:
        _add_the_replay(report, window)
    report.findings = _what_happened(report, site, own_limit_seconds, until)
    if summary.mode == "observing":
        report.recommendation, advice = _recommendation(report, site, status)
        report.findings += [*_what_would_have(report), _model_fit(status, model), advice]
    return report


def _cut(name: str, loss: Loss) -> Cut:
    lost, late = (round(loss.part(rb_seconds), 4) for rb_seconds in (loss.lost, loss.late))
    return Cut(name, lost, late, round(loss.capped, 1), loss.inferred > _ROUNDING)


def _add_the_replay(report: SiteReport, window: Totals) -> None:
    site = window.site
    report.on_time_observed = round(max(1 - site.observed_missed / site.observed_offered, 0.0), 4)
    report.on_time_if_live = round(max(1 - (site.lost_if_live + site.late_if_live) / site.observed_offered, 0.0), 4)
    parts = {
        name: loss.lost_if_live / loss.observed_offered
        for name, loss in window.enbs.items()
        if loss.observed_offered > _ROUNDING
    }
    deepest = sorted(parts, key=lambda name: -parts[name])
    report.cut_if_live = [CutIfLive(name, round(parts[name], 4)) for name in deepest if parts[name] >= _NOTICEABLE]


def _what_happened(report: SiteReport, site: Loss, own_limit_seconds: float, until: float) -> list[str]:
    """What a site carried on time, and the cause of what it did not."""
    if not report.offered_rb_seconds:
        return [f"{report.id} has had no load in this time."]
    about = "an estimated " if report.estimated and report.carried < 1 else ""
    sentence = f"From {_time(report.since)} to {_time(until)}, {report.id} carried {about}{report.on_time:.1%} "
    sentence += "of its traffic on time"
    late = report.carried - report.on_time
    sentences = [f"{sentence}, and {late:.1%} late." if late >= _NOTICEABLE else f"{sentence}."]
    if report.observed == 1:
        sentences.append("It was only observed, so the rApp changed nothing.")
    elif report.observed:
        sentences.append(f"It was only observed for {report.observed:.0%} of that time.")
    if report.on_time >= 1 - _LOSING:
        return sentences
    counted = site.heard or max(until - report.since, 1e-9)  # earlier releases did not count that time
    scarcest = max(report.congested_seconds, key=report.congested_seconds.__getitem__, default=None)
    if scarcest:
        part = min(report.congested_seconds[scarcest] / counted, 1)
        sentences.append(f"It was short of {RESOURCE_NAMES[scarcest]} for {part:.0%} of the time.")
    if "cpu" in report.congested_seconds and report.cpu_needed and report.cpu_needed > report.cpu:
        sentences.append(f"It has {report.cpu / CORE:.1f} cores, and would need {report.cpu_needed / CORE:.1f}.")
    if own_limit_seconds:
        part = min(own_limit_seconds / counted, 1)
        sentences.append(f"For {part:.0%} of the time, our own caps held it below its cores, since its DUs were late.")
    if not (scarcest or own_limit_seconds):
        sentences.append(f"It was never short as a whole. {_other_cause(report)}")
    return sentences


def _other_cause(report: SiteReport) -> str:
    if report.late_rb_seconds > report.lost_rb_seconds:
        return "Its eNBs were late although their load should have fitted."
    if report.capped_seconds and report.observed < 1:
        return "Our own budgets held eNBs back: by a pin, a freeze or a maximum, or since load outran its forecast."
    return "Its eNBs met limits of their own, such as the size of a cell."


def _what_would_have(report: SiteReport) -> list[str]:
    if report.on_time_if_live is None:
        return []
    sentence = f"Live, it would have carried {report.on_time_if_live:.1%} on time"
    if report.observed < 1:
        sentence += f" while it was observed, in place of {report.on_time_observed:.1%}"
    replay = f"{sentence}, by a replay in steps of {_span(report.step_seconds)}."
    if not report.cut_if_live:
        return [replay, "No eNB would have been cut."]
    named = ", ".join(f"{cut.id} by {cut.lost:.1%}" for cut in report.cut_if_live[:_MOST_CUT])
    others = len(report.cut_if_live) - _MOST_CUT
    if others > 0:
        named += f", and {others} more by less"
    return [replay, f"It would have cut {named}."]


def _model_fit(status: SiteStatus, model: str) -> str:
    drift = status.summary.cpu_drift
    name = "The default CPU model" if model == "reference" else f"The CPU model in {model}"
    if drift is None:
        return f"{name} cannot be checked, since no eNB has measured its CPU while it was on time."
    misfits = status.summary.alerts["model_drift"]
    if not misfits:
        return f"{name} fits: no eNB is more than {abs(drift):.1f} points off it."
    return f"{name} does not fit: {misfits} eNB(s) are up to {abs(drift):.0f} points off it, so the loop corrects it."


def _recommendation(report: SiteReport, site: Loss, status: SiteStatus) -> tuple[Recommendation, str]:
    summary = status.summary
    if report.on_time_observed is None or report.on_time_if_live is None:
        return "not_yet", "Not yet: no load has been seen while the site was observed."
    if summary.is_old or any(summary.alerts[name] for name in ("silent", "unheard", "two_senders")):
        return "not_yet", "Not yet: first have every eNB report, each under an id of its own."
    if summary.is_blind:
        return "not_yet", "Not yet: nothing could show a shortage. Report cpu_used or lateness, or give a CPU model."
    if report.on_time_if_live - report.on_time_observed >= _WORTH_GOING_LIVE:
        if summary.cpu_drift is None and report.model == "reference":
            return "not_yet", "Not yet: this gain rests on the default CPU model. Report cpu_used, or fit your own."
        return "go_live", f"Go live: `ddrf observe {report.id} --off` shows the first budgets, and sends them."
    if report.on_time_observed < 1 - _LOSING and report.late_rb_seconds and summary.cpu_drift is None:
        cause = "no eNB has reported cpu_used while it was on time"
        return "not_yet", f"Not yet: the replay cannot tell what budgets would mend, since {cause}."
    if report.on_time_observed < 1 - _LOSING:
        return "not_yet", "Not yet: budgets would have mended little of this. Look at the host, or add capacity."
    if max(report.congested_seconds.values(), default=0) > _OFTEN * site.heard:
        return "not_yet", "Not yet: the settings say that the site is short, and its eNBs show no loss. Check both."
    if site.observed < _BUSY_DAY:
        so_far = f"the site has needed no budgets in {_span(site.observed)}"
        return "not_yet", f"Not yet: {so_far}. Observe it through a busy day."
    return "not_needed", "This site does not need it: nearly all its traffic is on time with no budgets."


def _time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%F %H:%M} UTC"


def _span(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
