"""The words of a report, explained for a reader to whom it was forwarded."""

from collections.abc import Sequence

from ddrf_simulator.reports.page import ReportTable, Section

_MEANINGS = {
    "eNB": "One virtual base station, or one slice of a cell.",
    "cell": "One carrier of one sector. Its software, the DU, runs on a server.",
    "cap": "A limit on the RBs that a cell may use. It costs some traffic, and saves the CPU of that.",
    "rApp": "The service that sets caps when a server is about to be overloaded, and lifts them afterwards.",
    "RB": "A resource block, the unit of radio capacity. Traffic is counted in RBs.",
    "CPU": "Processor time, where 100 is one core. An eNB can use RBs and users only if it has the CPU that they cost.",
    "carried": "The part of the RBs that were wanted which was used, whichever resource held the rest back.",
    "on time": "The part of the RBs that were wanted which was used, and not while a lack of CPU broke deadlines.",
    "inferred": "The eNB reports only its use, so the demand behind its cap is an estimate, which tends to be too low.",
    "capped": "The time for which a budget, or a lack of CPU, held an eNB below its demand.",
    "CPU needed": "The CPU that would have covered the whole demand for 99% of the time.",
    "worst eNB": "The eNB that carried the least part of its demand. A busy one is offered an RB a step or more.",
    "ddrf-fill": "The rApp's policy. It serves small eNBs in full, and gives the others equal shares of what is short.",
    "planned": "Fixed budgets, in proportion to each eNB's busy load over the whole time, so chosen with hindsight.",
    "unlimited": "No caps at all, on shared cores. It is what an operator gets by doing nothing.",
    "static": "An equal, fixed share for each eNB.",
    "pf-fill": "Every eNB gets the same part of its demand.",
    "mmf": "Each resource is shared equally by itself, with no regard to the CPU that RBs and users cost.",
}


def terms(*words: str) -> Section:
    """A section that explains those of these words that need it."""
    rows = [(word, _MEANINGS[word]) for word in words if word in _MEANINGS]
    return Section("Terms", "", [ReportTable("terms", ("term", "meaning"), rows, 2)])


def assumptions_section(sentences: Sequence[str]) -> Section:
    """The section that says what a study's answer rests on."""
    table = ReportTable("assumptions", ("assumption",), [(sentence,) for sentence in sentences])
    return Section("What this rests on", "", [table])


def model_named(name: str) -> str:
    """A CPU model in a sentence, by its file's name or as `reference`."""
    if name == "reference":
        return "the reference CPU model, which was measured on another eNB with 1 to 4 users"
    return f"the CPU model in {name}"
