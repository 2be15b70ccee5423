"""The report of `ddrf report`: what live sites have lost, where, and why. It takes the API's answers as they are."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ddrf_policies.internal import RESOURCE_NAMES, Floats
from ddrf_simulator.reports.figures import plot_shortage
from ddrf_simulator.reports.page import Picture, ReportTable, Section, as_percent, model_named, terms, write_report

Site = dict[str, Any]

_LOSING = 0.99  # a site that has less on time is said to lose traffic
_THE_SAME = 0.005
_RIVALS = {"planned": "A fixed split, planned with hindsight,", "unlimited": "With no caps at all, the site"}


def conclusions(sites: Sequence[Site], until: float) -> list[str]:
    """What a reader must know, in a few sentences. Those on a single site are the service's own."""
    if len(sites) == 1:
        (site,) = sites
        return [*site["findings"], *(_against(site, name, result) for name, result in _rivals_of(site).items())]
    offered = sum(site["offered_rb_seconds"] for site in sites)
    if not offered:
        return ["No site has had any load in this time."]
    on_time = 1 - sum(site["lost_rb_seconds"] + site["late_rb_seconds"] for site in sites) / offered
    losing = sum(1 for site in sites if site["on_time"] < _LOSING)
    sentence = (
        f"From {_time(min(site['since'] for site in sites))} to {_time(until)}, the {len(sites)} sites carried "
        f"{on_time:.1%} of their traffic on time, and {losing or 'none'} of them lost over 1%."
    )
    return [sentence, f"{sites[0]['id']} lost most.", *sites[0]["findings"]] if losing else [sentence]


def cuts_of(site: Site, most: int) -> str:
    """Who lost most at a site, late traffic included, and for how long each was capped."""
    phrases = []
    for cut in site["most_cut"][:most]:
        capped = f", capped for {_span(cut['capped_seconds'])}" if cut["capped_seconds"] else ""
        phrases.append(f"{cut['id']} {cut['lost'] + cut['late']:.0%}{capped}")
    return "; ".join(phrases)


def write_losses(sites: Sequence[Site], until: float, series: Sequence[Mapping[str, Any]], folder: Path) -> None:
    """Write the page. `series` is that of the first site, which is the worst."""
    sections = [Section("Conclusion", " ".join(conclusions(sites, until)), [])]
    if len(series) > 1:
        sections.append(_over_time(sites[0], series))
    sections += [*_who_was_cut(sites), _each_site(sites)]
    rivals = _rivals_of(sites[0]) if sites else {}
    sections.append(terms("eNB", "RB", "CPU", "carried", "on time", "inferred", "capped", "CPU needed", *rivals))
    models = " and ".join(map(model_named, sorted({site["model"] for site in sites})))
    lead = f"Measured by ddrf-rapp until {_time(until)}. CPU figures come from {models}."
    write_report(folder, "Lost traffic", lead, sections)


def _over_time(site: Site, series: Sequence[Mapping[str, Any]]) -> Section:
    """The section with a picture of a site's scarcest resource."""
    resource = _scarcest(site) or "rb"
    times = np.array([point["time"] for point in series])
    gaps = np.flatnonzero([point["after_gap"] for point in series])

    def curve(name: str) -> Floats:
        values = np.array([(point[name] or {}).get(resource) for point in series], dtype=float)
        return np.insert(values, gaps, np.nan)  # so that no line crosses a gap

    seconds = np.insert(times, gaps, times[gaps])
    figure = plot_shortage(seconds, resource, curve("demand"), curve("capacity"), curve("use"))
    what = "was short for longest" if _scarcest(site) else "carry the traffic; nothing was short"
    picture = Picture("shortage", f"{RESOURCE_NAMES[resource]} at {site['id']}, which {what}.", figure)
    return Section(f"{site['id']} over time", "Where the demand lies above the capacity, traffic is lost.", [picture])


def _who_was_cut(sites: Sequence[Site]) -> Iterator[Section]:
    """The sections on the eNBs that lost most, and on those that would have. One with no rows is left out."""
    cuts = [
        (site["id"], cut["id"], as_percent(cut["lost"]), as_percent(cut["late"]), f"{cut['capped_seconds'] / 60:.1f}")
        for site in sites
        for cut in site["most_cut"]
    ]
    if cuts:
        table = ReportTable("most_cut", ("site", "eNB", "lost %", "late %", "minutes capped"), cuts, 2)
        yield Section("Who lost most", "At each site, up to five eNBs, by the RBs that were not on time.", [table])
    if_live = [(site["id"], cut["id"], as_percent(cut["lost"])) for site in sites for cut in site["cut_if_live"]]
    if if_live:
        table = ReportTable("cut_if_live", ("site", "eNB", "cut %"), if_live, 2)
        yield Section("Who would have been cut", "Had the sites been live while they were observed.", [table])


def _each_site(sites: Sequence[Site]) -> Section:
    header = (
        "site",
        "short of",
        "demand is",
        "on time %",
        "carried %",
        "if live %",
        "CPU",
        "CPU needed",
        "minutes capped",
    )
    rows = [
        (
            site["id"],
            RESOURCE_NAMES.get(_scarcest(site) or "", ""),
            ("inferred" if site["estimated"] else "reported") if site["offered_rb_seconds"] else "none",
            *(as_percent(site[name] if site["offered_rb_seconds"] else None) for name in ("on_time", "carried")),
            as_percent(site["on_time_if_live"]),
            f"{site['cpu']:.0f}",
            "" if site["cpu_needed"] is None else f"{site['cpu_needed']:.0f}",
            f"{site['capped_seconds'] / 60:.1f}",
        )
        for site in sites
    ]
    return Section("Each site", "The one with least on time comes first.", [ReportTable("sites", header, rows, 3)])


def _rivals_of(site: Site) -> Mapping[str, Mapping[str, float]]:
    """The baselines that were replayed on a site's load. An observed site has none: its figure is not our doing."""
    return site.get("replayed", {}) if site["observed"] == 0 else {}


def _scarcest(site: Site) -> str | None:
    """The resource of which a site was short for longest, if any."""
    seconds: dict[str, float] = site["congested_seconds"]
    return max(seconds, key=seconds.__getitem__, default=None)


def _against(site: Site, name: str, result: Mapping[str, float]) -> str:
    """Compare what a live site had on time with a replayed baseline."""
    sentence = f"{_RIVALS[name]} would have carried {result['on_time']:.1%} on time"
    if site["on_time"] > result["on_time"] + _THE_SAME:
        return f"{sentence}, so the rApp has helped."
    if site["on_time"] < result["on_time"] - _THE_SAME:
        return f"{sentence}, which is more than the rApp did."
    return f"{sentence}, which is as much as the rApp did."


def _time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%F %H:%M} UTC"


def _span(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
