"""Plan the trials, and write their tables, figures and report."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ddrf_policies import POLICIES, Problem, Tenant, solve
from ddrf_profiling.tables import write_csv
from ddrf_simulator.experiments import ec2, vran
from ddrf_simulator.experiments.claims import Claim, claims
from ddrf_simulator.experiments.trials import VRAN, Results, SatisfactionRow, SolveRow, TrafficRow, Trial, over_seeds
from ddrf_simulator.reports.figures import IDLE, bar_panels, colour, legend_below, line, panels, percent
from ddrf_simulator.reports.page import Picture, ReportTable, Section, write_report

_LIED_TO = ("ddrf-fill", "pf-fill", "mmf")
_CHOICES = [
    (
        "The 23 instance types",
        "Four from each of five categories, and three small ones as the weak: " + ", ".join(ec2.INSTANCES),
    ),
    ("How demands are normalised", "Each resource is scaled so that the demands add up to the paper's stated totals."),
    (
        "Ten of the 14 profiles",
        "All resources at 0.3, 0.6 or 0.9; (0.3, 0.9, 0.9, 0.9); and each one or two at 0.3 with the rest at 0.8.",
    ),
    (
        "The coefficients of the dependencies",
        "The vCPU share is a base drawn from 0 to 0.2, plus the other shares in parts drawn from a "
        "flat Dirichlet. In the quadratic case, bandwidth's is squared.",
    ),
    ("The number of eNBs, and their UEs", "23, with 1 to 4 UEs drawn evenly."),
    ("The vRAN profiles (RB, CPU, UE)", "; ".join(map(str, vran.PROFILES))),
    (
        "Problems without a solution",
        "“Infeasible” is proved, and “failed” is not. "
        "They count as nothing allocated and nobody satisfied, and have no Jain's index.",
    ),
    (
        "The solver for quadratic problems",
        "The best of 16 seeded local searches, then dccp from the best three. The answers are local optima.",
    ),
]


def plan_trials(quick: bool, seed: int) -> list[Trial]:
    """Every trial of the evaluation. The slowest go first, so that no worker is left alone with them at the end."""
    profiles, ec2_seeds, vran_seeds = (ec2.NAMED_PROFILES, 2, 3) if quick else (ec2.PROFILES, 5, 40)
    return [
        *(Trial(d, p, seed + s) for d in reversed(ec2.DEPENDENCIES) for p in profiles for s in range(ec2_seeds)),
        *(Trial(VRAN, profile, seed + s) for profile in vran.PROFILES for s in range(vran_seeds)),
    ]


def write_evaluation(results: Results, folder: Path, command: str) -> list[Claim]:
    """Write the tables and the report into `folder`, and return the verdicts on the paper's claims."""
    write_csv(folder / "solves.csv", SolveRow._fields, chain(*results.solves.values()))
    write_csv(folder / "satisfaction.csv", SatisfactionRow._fields, chain(*results.satisfaction.values()))
    write_csv(folder / "traffic.csv", TrafficRow._fields, chain(*results.traffic.values()))
    verdicts = claims(results)
    sections = [
        Section(
            "The paper's claims",
            "The paper does not say how it computed its headline figures, so each plausible reading has a row. It "
            "lists neither its instance types nor most of its profiles, so its figures can be matched in kind only.",
            [ReportTable("claims", ("the paper", "read as", "our figure", "verdict"), verdicts, text_columns=4)],
        ),
        _traffic(results),
        _overstating(results),
        _experiment(
            results, "ec2", "EC2 slices", ec2.DEPENDENCIES, "23 slices share memory, vCPUs, bandwidth and RBs."
        ),
        _experiment(
            results,
            "vran",
            "vRAN",
            [VRAN],
            "23 eNBs share RBs, CPU and UE slots, and one below its idle CPU wastes all that it has. The paper's "
            "policies give fractions here; ddrf-fill, pf-fill and static give whole units.",
        ),
        Section(
            "Table II",
            "The paper's three slices. Its D-Util row is a local optimum, with an objective of 5.685.",
            [
                ReportTable(
                    "table_ii",
                    ("policy", "slice", "PRBs", "GHz", "Mbit/s", "waste %", "idle %", "objective"),
                    list(_table_ii()),
                    2,
                )
            ],
        ),
        Section(
            "What the paper leaves unstated",
            "These were fixed before any result was seen.",
            [ReportTable("choices", ("unstated", "our choice"), _CHOICES, text_columns=2)],
        ),
    ]
    credit = "Instance figures: Vantage's ec2instances.info, and the Amazon EC2 User Guide (CC BY-SA 4.0)."
    write_report(
        folder, "DDRF against its baselines", f"Section VI of arXiv 2606.25540, run by “{command}”. {credit}", sections
    )
    return verdicts


def _experiment(results: Results, name: str, title: str, scenarios: Sequence[str], text: str) -> Section:
    """The report's section on a set of scenarios: the paper's four figures, and a summary."""
    rows = []
    for scenario in scenarios:
        for policy in results.policies(scenario):
            statuses = Counter(row.status for row in results.solves[scenario, policy])
            means = (
                str(results.mean(scenario, policy, measure))
                for measure in ("satisfaction", "worst_case", "used", "waste", "idle")
            )
            rows.append((scenario, policy, *means, statuses.total(), statuses["infeasible"], statuses["failed"]))
    header = (
        "scenario",
        "policy",
        "satisfaction %",
        "worst case %",
        "used %",
        "wasted %",
        "idle %",
        "solves",
        "infeasible",
        "failed",
    )
    return Section(
        title,
        f"{text} Means are over all profiles and seeds, and ± is the 95% interval over seeds.",
        [
            Picture(f"{name}_capacity", "Used, wasted and idle capacity.", _plot_capacity(results, scenarios)),
            Picture(
                f"{name}_satisfaction",
                "Effective satisfaction. Lower and further right is better.",
                _plot_satisfaction(results, scenarios, minimum=False),
            ),
            Picture(
                f"{name}_minimum",
                "Each tenant's least effective satisfaction on any resource.",
                _plot_satisfaction(results, scenarios, minimum=True),
            ),
            Picture(
                f"{name}_jain",
                "Jain's index of each solved problem, averaged over the resources.",
                _plot_fairness(results, scenarios),
            ),
            ReportTable(f"{name}_summary", header, rows, text_columns=2),
        ],
    )


def _traffic(results: Results) -> Section:
    rows = [
        (
            policy,
            *(str(over_seeds(sites, measure)) for measure in ("carried", "worst_enb", "doubling_gain")),
            len(sites),
            sum(1 for site in sites if site.worst_enb == 0),
            sum(1 for site in sites if site.fell_back),
        )
        for policy, sites in results.traffic.items()
    ]
    header = ("policy", "carried %", "worst eNB %", "gain by doubling, points", "sites", "with a dark eNB", "fallbacks")
    labels = {
        "carried": "offered RBs carried by the site",
        "worst_enb": "offered RBs carried by its worst eNB",
        "doubling_gain": "an eNB's mean gain from doubling its report",
    }
    order = sorted(results.traffic, key=lambda policy: -over_seeds(results.traffic[policy], "carried").mean)
    bars = {
        label: {policy: over_seeds(results.traffic[policy], measure) for policy in order}
        for measure, label in labels.items()
    }
    caption = "The gain is the further part of its true demand that an eNB carries, averaged over three eNBs a site."
    return Section(
        "Beyond the paper: traffic in whole units",
        "The vRAN sites as the rApp would budget them. An eNB with k of its n UEs carries at most k/n of its RBs, and "
        "only what its CPU covers. ddrf and d-util have minimums of 1 RB and 1 UE here. Whiskers are 95% intervals.",
        [Picture("traffic", caption, bar_panels(bars)), ReportTable("traffic_summary", header, rows)],
    )


def _overstating(results: Results) -> Section:
    profiles = dict.fromkeys(site.profile for site in chain(*results.traffic.values()))

    def gain(profile: str, policy: str) -> str:
        sites = [site for site in results.traffic[policy] if site.profile == profile]
        return str(over_seeds(sites, "doubling_gain"))

    rows = [(profile, *(gain(profile, policy) for policy in _LIED_TO)) for profile in profiles]
    return Section(
        "What an eNB gains by overstating its demand",
        "The mean above hides that the gain depends on what is short. A profile gives the site's RBs, CPU and UE slots "
        "as parts of the summed demand. Each figure is the points of its true demand that an eNB gains by doubling.",
        [ReportTable("overstating", ("profile", *_LIED_TO), rows)],
    )


def _table_ii() -> Iterator[tuple[str, ...]]:
    """The rows of the paper's table II: its three slices under every general policy."""
    slices = {"1": (60, 2.054, 1209.6, 0.9992), "2": (45, 2.22, 453.6, 0.9921), "3": (30, 1.097, 151.2, 0.9733)}
    tenants = [
        Tenant(name, {"prb": prb, "ghz": ghz, "fh": fh}, ["x(prb) == x(fh)", f"{alpha} * x(prb) <= x(ghz)**2"])
        for name, (prb, ghz, fh, alpha) in slices.items()
    ]
    for policy in POLICIES:
        solution = solve(Problem({"prb": 106, "ghz": 3.5, "fh": 1000}, tenants), policy)
        totals = (f"{100 * solution.waste:.2f}", f"{100 * solution.idle:.2f}", f"{solution.objective:.3f}")
        for name, amounts in solution.allocation.items():
            yield policy, name, *(f"{amount:.2f}" for amount in amounts.values()), *totals


def _plot_capacity(results: Results, scenarios: Sequence[str]) -> Figure:
    policies = results.policies(scenarios[0])
    figure, axes = panels(len(scenarios), height=1.3 + 0.33 * len(policies))
    for ax, scenario in zip(axes, scenarios, strict=True):
        used, waste, idle = (
            np.array([results.mean(scenario, p, m).mean for p in policies]) for m in ("used", "waste", "idle")
        )
        ax.barh(policies, used, color=[colour(policy) for policy in policies])
        ax.barh(policies, waste, left=used, color="white", edgecolor="#444444", hatch="////", linewidth=0)
        ax.barh(policies, idle, left=used + waste, color=IDLE)
        for row, parts in enumerate(zip(used, waste, strict=True)):
            ax.text(1.02, row, "{:.0%} / {:.0%}".format(*parts), va="center", fontsize=8)
        ax.set(title=_title(scenario), xlim=(0, 1), xlabel="part of the capacity (figures: used / wasted)")
        ax.grid(visible=False)
        percent(ax.xaxis)
    axes[0].invert_yaxis()
    keys = [
        Patch(color="#555555", label="used (in the policy's colour)"),
        Patch(facecolor="white", edgecolor="#444444", hatch="////", label="wasted"),
        Patch(color=IDLE, label="idle"),
    ]
    legend_below(figure, keys)
    return figure


def _plot_satisfaction(results: Results, scenarios: Sequence[str], minimum: bool) -> Figure:
    """The distribution of effective satisfaction, or with `minimum` that of each tenant's least."""
    figure, axes = panels(len(scenarios), height=3.9)
    for ax, scenario in zip(axes, scenarios, strict=True):
        for policy in results.policies(scenario):
            shares = results.effective(scenario, policy)
            values = np.sort(shares.min(axis=1) if minimum else shares.ravel())
            grid = np.linspace(-0.004, 1.004, 505)
            ax.plot(grid, values.searchsorted(grid, side="right") / len(values), **line(policy))
        ax.set(title=_title(scenario), xlabel=("a tenant's least " if minimum else "") + "effective satisfaction")
        percent(ax.xaxis, ax.yaxis)
    axes[0].set_ylabel(f"{'tenants' if minimum else 'tenant-resource pairs'} at or below")
    legend_below(figure, axes[0].get_lines())
    return figure


def _plot_fairness(results: Results, scenarios: Sequence[str]) -> Figure:
    policies = results.policies(scenarios[0])
    figure, axes = panels(len(scenarios), height=1.1 + 0.33 * len(policies))
    for ax, scenario in zip(axes, scenarios, strict=True):
        boxes = ax.boxplot(
            [results.jain(scenario, policy) for policy in policies],
            orientation="horizontal",
            widths=0.6,
            patch_artist=True,
            medianprops={"color": "black", "linewidth": 1.5},
            flierprops={"markersize": 3},
        )
        for box, policy in zip(boxes["boxes"], policies, strict=True):
            box.set(facecolor=colour(policy), edgecolor=colour(policy))
        ax.set(title=_title(scenario), xlabel="Jain's index of the amounts (1 is equal)", xlim=(0.2, 1.01))
        ax.set_yticks(range(1, len(policies) + 1), policies)
    axes[0].invert_yaxis()
    return figure


def _title(scenario: str) -> str:
    return "vRAN" if scenario == "vran" else f"EC2, {scenario}"
