"""The paper's headline claims beside our figures. It does not say how it computed them, so each reading is given."""

from typing import NamedTuple

import numpy as np

from ddrf_simulator.experiments.ec2 import DEPENDENCIES
from ddrf_simulator.experiments.trials import AGNOSTIC, VRAN, Results

_SCENARIOS = (*DEPENDENCIES, VRAN)


class Claim(NamedTuple):
    """One of the paper's claims, one way to read it, our figure under that reading, and whether it is reproduced."""

    claim: str
    reading: str
    ours: str
    verdict: str


def claims(results: Results) -> list[Claim]:
    """Each reading of each of the paper's claims, with its verdict."""
    return [*_satisfaction(results), *_waste(results), _fairness(results), *_worst_case(results)]


def _satisfaction(results: Results) -> list[Claim]:
    claim = "Effective satisfaction up by as much as 80%"
    means = {(s, p): results.mean(s, p, "satisfaction").mean for s in _SCENARIOS for p in ("ddrf", *AGNOSTIC)}
    pairs = [(s, p) for s in _SCENARIOS for p in AGNOSTIC]
    points, where = max((means[s, "ddrf"] - means[s, p], (s, p)) for s, p in pairs)
    relative, there = max((means[s, "ddrf"] / means[s, p] - 1, (s, p)) for s, p in pairs if means[s, p] > 0)
    strongest = [(s, max(AGNOSTIC, key=lambda p: means[s, p])) for s in _SCENARIOS]
    modest, against = max((means[s, "ddrf"] / means[s, p] - 1, (s, p)) for s, p in strongest)
    in_points = f"{100 * points:+.0f} points"
    readings = [
        ("ddrf's mean minus a dependency-blind baseline's, at its largest", in_points, points, where),
        ("ddrf's mean over such a baseline's, at its largest", f"{relative:+.0%}", relative, there),
        ("the same, against each scenario's best such baseline", f"{modest:+.0%}", modest, against),
    ]
    return [Claim(claim, reading, _at(ours, pair), _verdict(gain >= 0.8)) for reading, ours, gain, pair in readings]


def _waste(results: Results) -> list[Claim]:
    claim = "Waste down by as much as 60%"
    means = {(s, p): results.mean(s, p, "waste").mean for s in _SCENARIOS for p in ("ddrf", *AGNOSTIC)}
    points, (scenario, policy) = max((means[s, p] - means[s, "ddrf"], (s, p)) for s in _SCENARIOS for p in AGNOSTIC)
    relative = points / means[scenario, policy]
    return [
        Claim(
            claim,
            "a baseline's mean wasted part of the capacity minus ddrf's, at its largest",
            _at(f"{100 * points:.0f} points", (scenario, policy)),
            _verdict(points >= 0.6),
        ),
        Claim(
            claim,
            "that, as a part of the baseline's waste; ddrf wastes nothing by construction",
            f"{relative:.0%}",
            _verdict(relative >= 0.6),
        ),
    ]


def _fairness(results: Results) -> Claim:
    gains = {s: np.median(results.jain(s, "ddrf")) / np.median(results.jain(s, "d-util")) - 1 for s in _SCENARIOS}
    ours = ", ".join(f"{scenario} {gain:+.0%}" for scenario, gain in gains.items())
    verdict = _by_scenario({scenario: bool(gain > 0.15) for scenario, gain in gains.items()})
    return Claim("Jain's index up by more than 15%", "ddrf's median over d-util's, in each scenario", ours, verdict)


def _worst_case(results: Results) -> list[Claim]:
    readings = {
        "worst_case": "the mean of each tenant's least satisfaction: ddrf's minus the best baseline's, in points",
        "worst_tenant": "the same for the worst tenant of each problem",
    }
    found = []
    for measure, reading in readings.items():
        leads = {
            s: min(
                (results.mean(s, "ddrf", measure).mean - results.mean(s, p, measure).mean, p)
                for p in ("d-util", *AGNOSTIC)
            )
            for s in _SCENARIOS
        }
        ours = ", ".join(f"{s} {100 * lead:+.1f} (against {policy})" for s, (lead, policy) in leads.items())
        verdict = _by_scenario({scenario: lead > 0.0005 for scenario, (lead, _) in leads.items()})
        found.append(Claim("Above every baseline in each tenant's worst-case satisfaction", reading, ours, verdict))
    return found


def _by_scenario(holds: dict[str, bool]) -> str:
    short = [scenario for scenario, held in holds.items() if not held]
    return _verdict(not short) + (f" for {', '.join(short)}" if 0 < len(short) < len(holds) else "")


def _at(figure: str, where: tuple[str, str]) -> str:
    return f"{figure} ({where[0]}, against {where[1]})"


def _verdict(holds: bool) -> str:
    return "reproduced" if holds else "not reproduced"
