"""`ddrf allocate`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import ddrf_policies
from ddrf_policies import Allocation, InputError, Resources
from ddrf_policies.internal import DEFAULT_POLICY, is_limited, site_policy
from ddrf_rapp.cli import options
from ddrf_rapp.cli.answering import answer_each
from ddrf_rapp.cli.output import print_json, print_table

if TYPE_CHECKING:
    from ddrf_rapp.files.documents import Document


def allocate(
    file: Annotated[Path, typer.Argument(help="One site as JSON, many as JSON Lines, or a table of eNBs.")],
    rb: Annotated[int | None, options.RB] = None,
    cpu: Annotated[float | None, options.CPU] = None,
    ue: Annotated[int | None, options.UE] = None,
    model: options.Model = None,
    policy: Annotated[str | None, options.POLICY] = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Divide a site once, and say why each eNB gets what it gets."""
    from ddrf_profiling import load_model
    from ddrf_rapp.files.documents import is_json
    from ddrf_rapp.files.sites import SiteReader, allocation_document

    site_policy(policy or DEFAULT_POLICY)
    reader = SiteReader(load_model(model), options.capacity_flags(rb, cpu, ue))

    def show(site: ddrf_policies.Site, named: str | None) -> int:
        allocation = ddrf_policies.allocate(site, policy or named or DEFAULT_POLICY)
        print_json(allocation_document(allocation)) if as_json else print_allocation(allocation, site.capacity)
        return 0

    def answer(document: "Document") -> int:
        return show(*reader.from_json(document.parse()))

    if is_json(file):
        answer_each(file, as_json, answer)
    site = reader.from_table(file, options.table_options(columns, encoding))
    try:
        show(site, None)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error


def print_allocation(allocation: Allocation, capacity: Resources) -> None:
    budgets = allocation.budgets
    rows: list[Any] = [(b.id, b.state, *_of(b.amounts, b.demand), b.reason) for b in budgets]
    total = Resources(sum(b.rb for b in budgets), sum(b.cpu for b in budgets), sum(b.ue for b in budgets))
    print(f"{allocation.policy}; congested: {', '.join(allocation.congested) or 'nothing'}")
    header = ("eNB", "state", "RB / demand", "CPU / demand", "UE / demand", "reason")
    print_table(header, [*rows, ("all", "", *_of(total, capacity), "Of the site's capacity.")], "<<>>><")
    if allocation.lost and any(allocation.lost.values()):
        print("Lost to whole units and missing CPU: {rb:.1f} RB, {cpu:.1f} CPU, {ue:.1f} UE.".format(**allocation.lost))
    if allocation.fallback:
        print(allocation.fallback)


def _of(part: Resources, whole: Resources) -> tuple[str, str, str]:
    rb = f"{part.rb} / {whole.rb}" if is_limited(whole.rb) else str(part.rb)
    ue = f"{part.ue} / {whole.ue}" if is_limited(whole.ue) else str(part.ue)
    return rb, f"{part.cpu:.1f} / {whole.cpu:.1f}", ue
