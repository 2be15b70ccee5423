"""The report of `ddrf report`: what live sites have lost, where, and why. It takes the API's answers as they are."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ddrf_simulator.reports.figures import RESOURCE_NAMES, plot_shortage
from ddrf_simulator.reports.page import Picture, ReportTable, Section, write_report
from ddrf_simulator.reports.terms import model_named, terms

Site = dict[str, Any]

_LOSING = 0.99  # a site that carries less is said to lose traffic
_THE_SAME = 0.005
_RIVALS = {"planned": "A fixed split, planned with hindsight,", "unlimited": "With no caps at all, the site"}


def conclusions(sites: Sequence[Site], until: float) -> list[str]:
    """What a reader must know, in a few sentences."""
    offered = sum(site["offered_rb_seconds"] for site in sites)
    if not offered:
        if len(sites) == 1:
            return [f"{sites[0]['id']} has had no load in this time."]
        return ["No site has had any load in this time."]
    worst = sites[0]
    window = f"From {_time(min(site['since'] for site in sites))} to {_time(until)}"
    sentences = []
    if len(sites) == 1:
        sentences.append(f"{window}, {worst['id']} carried {_carried(worst)} of the RBs that its eNBs wanted.")
    else:
        carried = 1 - sum(site["lost_rb_seconds"] for site in sites) / offered
        losing = sum(1 for site in sites if site["carried"] < _LOSING)
        sentences.append(
            f"{window}, the {len(sites)} sites carried {carried:.1%} of the RBs that their eNBs wanted, "
            f"and {losing or 'none'} of them lost over 1%."
        )
        if losing:
            sentences.append(f"{worst['id']} lost most, and carried {_carried(worst)}.")
    if worst["carried"] < _LOSING:
        sentences.append(_cause(worst, until))
    return sentences + [_against(worst, name, result) for name, result in worst.get("replayed", {}).items()]


def cuts_of(site: Site, most: int) -> str:
    """Who was cut most at a site, and for how long."""
    cuts = site["most_cut"][:most]
    return "; ".join(f"{cut['id']} lost {cut['lost']:.0%}, capped for {_span(cut['capped_seconds'])}" for cut in cuts)


def write_losses(sites: Sequence[Site], until: float, series: Sequence[Mapping[str, Any]], folder: Path) -> None:
    """Write the page. `series` is that of the first site, which is the worst."""
    sections = [Section("Conclusion", " ".join(conclusions(sites, until)), [])]
    if len(series) > 1:
        worst = sites[0]
        resource = _scarcest(worst) or "rb"
        lines = {
            name: np.array([(point[name] or {}).get(resource) for point in series], dtype=float)
            for name in ("demand", "use", "capacity")
        }
        figure = plot_shortage(np.array([point["time"] for point in series]), resource, **lines)
        what = "was short for longest" if _scarcest(worst) else "carry the traffic; nothing was short"
        caption = f"{RESOURCE_NAMES[resource]} at {worst['id']}, which {what}."
        sections.append(
            Section(
                f"{worst['id']} over time",
                "Where the demand lies above the capacity, traffic is lost.",
                [Picture("shortage", caption, figure)],
            )
        )
    header = ("site", "short of", "demand is", "carried %", "CPU", "CPU needed", "minutes capped")
    rows = [
        (
            site["id"],
            RESOURCE_NAMES.get(_scarcest(site) or "", ""),
            ("inferred" if site["estimated"] else "reported") if site["offered_rb_seconds"] else "none",
            f"{100 * site['carried']:.1f}" if site["offered_rb_seconds"] else "",
            f"{site['cpu']:.0f}",
            "" if site["cpu_needed"] is None else f"{site['cpu_needed']:.0f}",
            f"{site['capped_seconds'] / 60:.1f}",
        )
        for site in sites
    ]
    cuts = [
        (site["id"], cut["id"], f"{100 * cut['lost']:.1f}", f"{cut['capped_seconds'] / 60:.1f}")
        for site in sites
        for cut in site["most_cut"]
    ]
    if cuts:
        table = ReportTable("most_cut", ("site", "eNB", "lost %", "minutes capped"), cuts, 2)
        sections.append(
            Section("Who was cut most", "At each site, up to five eNBs, by the RBs that they lost.", [table])
        )
    sections.append(
        Section("Each site", "The one that carried least comes first.", [ReportTable("sites", header, rows, 3)])
    )
    sections.append(terms("eNB", "RB", "CPU", "carried", "inferred", "capped", "CPU needed", *_replay_terms(sites)))
    models = " and ".join(map(model_named, sorted({site["model"] for site in sites})))
    write_report(
        folder, "Lost traffic", f"Measured by ddrf-rapp until {_time(until)}. CPU figures come from {models}.", sections
    )


def _replay_terms(sites: Sequence[Site]) -> list[str]:
    replayed = list(sites[0].get("replayed", ())) if sites else []
    return [*replayed, "on time"] if replayed else []


def _carried(site: Site) -> str:
    return f"{'an estimated ' if site['estimated'] else ''}{site['carried']:.1%}"


def _scarcest(site: Site) -> str | None:
    """The resource of which a site was short for longest, if any."""
    seconds: dict[str, float] = site["congested_seconds"]
    return max(seconds, key=seconds.__getitem__, default=None)


def _cause(site: Site, until: float) -> str:
    resource = _scarcest(site)
    if resource is None:
        return "It was never short as a whole, so load outran its forecast, or single eNBs met a limit of their own."
    part = min(site["congested_seconds"][resource] / max(until - site["since"], 1e-9), 1)
    sentence = f"It was short of {RESOURCE_NAMES[resource]} for {part:.0%} of the time."
    if (site["cpu_needed"] or 0) > site["cpu"]:
        sentence += f" It has {site['cpu'] / 100:.1f} cores, and would need {site['cpu_needed'] / 100:.1f}."
    return sentence


def _against(site: Site, name: str, result: Mapping[str, float]) -> str:
    """Compare a site with a replayed baseline. Live figures cannot tell what was late, so both of its figures count."""
    sentence = f"{_RIVALS[name]} would have carried {result['carried']:.1%}"
    if result["carried"] - result["on_time"] > _THE_SAME:
        sentence += f", and {result['on_time']:.1%} on time"
    if site["carried"] > result["carried"] + _THE_SAME:
        return f"{sentence}, so the rApp has helped."
    if site["carried"] > result["on_time"] + _THE_SAME:
        return f"{sentence}, so the rApp has helped only if late traffic counts as lost."
    if site["carried"] < result["on_time"] - _THE_SAME:
        return f"{sentence}, which is more than the rApp did."
    return f"{sentence}, which is as much as the rApp did."


def _time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%F %H:%M} UTC"


def _span(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
