"""The shapes that a CPU model can take, simplest first. Each gives the terms of one direction."""

from collections.abc import Callable
from itertools import pairwise
from typing import Literal

import numpy as np

from ddrf_policies.internal import Floats
from ddrf_profiling.model import MAX_MCS, Columns, Term

Rb = Literal["rb", "rb_dl", "rb_ul"]
Mcs = Literal["mcs", "mcs_dl", "mcs_ul"]

_DIRECTIONS: tuple[tuple[Rb, Mcs], ...] = (("rb", "mcs"), ("rb_dl", "mcs_dl"), ("rb_ul", "mcs_ul"))
_PIECES = 6


def linear(rb: Rb, mcs: Mcs, _seen: Floats) -> list[Term]:
    """The paper's regression."""
    return [Term(load=rb), Term(mcs=mcs)]


def interaction(rb: Rb, mcs: Mcs, seen: Floats) -> list[Term]:
    """An RB costs more at a higher MCS."""
    return [*linear(rb, mcs, seen), Term(load=rb, mcs=mcs)]


def piecewise(rb: Rb, mcs: Mcs, seen: Floats) -> list[Term]:
    """Intercept and RB slope are piecewise linear in MCS. Knots are measured values, so every piece has data."""
    knots = np.unique(np.quantile(seen, np.linspace(0, 1, _PIECES + 1), method="nearest"))[1:-1]
    pieces = list(pairwise([0.0, *knots.tolist(), MAX_MCS]))
    return [Term(load=rb), *(Term(load=load, mcs=mcs, between=piece) for load in (None, rb) for piece in pieces)]


FORMS: dict[str, Callable[[Rb, Mcs, Floats], list[Term]]] = {
    "linear": linear,
    "interaction": interaction,
    "piecewise": piecewise,
}


def terms_of(form: str, columns: Columns) -> list[Term]:
    terms = [Term(), Term(load="ue")] if "ue" in columns else [Term()]
    for rb, mcs in _DIRECTIONS:
        if rb in columns:
            terms += FORMS[form](rb, mcs, columns[mcs])
    return terms
