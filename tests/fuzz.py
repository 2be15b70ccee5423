"""Mutated input to each parser that we wrote: `python -m tests.fuzz SECONDS`. Only a clear refusal may come of it."""

import gzip
import io
import logging
import random
import resource
import signal
import sys
import time
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from joblib import Parallel, delayed
from pydantic import ValidationError

from ddrf_policies import InputError, solve
from ddrf_profiling import load_model
from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.pm.counters import PmSettings
from ddrf_rapp.adapters.pm.documents import read_measurements
from ddrf_rapp.adapters.pm.feed import ReportAssembler
from ddrf_rapp.control import notices
from ddrf_rapp.control.messages import BudgetMessage, RejectedError, Report
from ddrf_simulator import read_trace
from tests.support import pm
from tests.support.loop import Loop
from tests.support.problems import problem

CASES = Path(__file__).parent / "profiling/tables/cases"
NUMBERS = [b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 400, b"1e9"]
LITERALS = [b"null", b"true", b"[]", b"{}", b"\0", b"\xff"]
OPERATORS = [b"**", b"(", b")", b"sqrt(", b"log(", b"exp(", b"min(a,", b"/", b"-", b"*0"]
SEPARATORS = [b",", b";", b'"', b"\n", b":", b"."]
ODDITIES = ["\u0663".encode(), b"\xef\xbb\xbf", b"\\ud800", b"0001-01-01", b"9999-12-31", b"+23:59"]
MARKUP = [b"<", b"&#0;", b"sep="]
TOKENS = [*NUMBERS, *LITERALS, *OPERATORS, *SEPARATORS, *ODDITIES, *MARKUP]


def dependency(data, _):
    solve(problem((3, 1), [(4, 2)], [data.decode(errors="replace")]), "pf", deadline=2)


def table(data, folder):
    (folder / "table.csv").write_bytes(data)
    read_trace(folder / "table.csv")


def pm_document(data, _):
    settings, cells = PmSettings(), {("lab", "a"): Cell(dn=f"ManagedElement=A,{pm.DU}", prbs=50)}
    list(ReportAssembler(settings, cells, lambda *_: None).reports(read_measurements(data, 0, 60, settings.wants)))


def message(data, _):
    loop = Loop(headroom=True, models={None: load_model()})
    loop.period(a=10, b=10)
    with suppress(ValidationError, RejectedError):
        loop.controller.observe("a", Report.from_json(data), loop.now)
    with suppress(ValidationError):
        notices.found(loop.site, "b", BudgetMessage.from_json(data), loop.now)
    loop.period(2)
    loop.status()


def workbook(data, folder):
    """Read a sample workbook in which `data` replaces the sheet of an xlsx file, or the content of an ods file."""
    kind, part = ("ods", "content.xml") if b"office:" in data[:300] else ("xlsx", "xl/worksheets/sheet1.xml")
    with zipfile.ZipFile(next(CASES.glob(f"*.{kind}"))) as sample, zipfile.ZipFile(folder / "book", "w") as changed:
        for name in sample.namelist():
            changed.writestr(name, data if name == part else sample.read(name))
    read_trace(folder / "book", mcs=9)


def archive(data, folder):
    (folder / "packed").write_bytes(data)
    read_trace(folder / "packed", mcs=9)


def zipped(method):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as file:
        file.writestr(zipfile.ZipInfo("t.csv"), (CASES / "epoch_ms.csv").read_bytes(), method)
    return packed.getvalue()


SEEDS = {
    dependency: [b"a == 2 * b", b"sqrt(a) + log(b) <= exp(x(a)) + 1 / b", b"max(a, b**2) >= min(a * b, 2**a) - 9"],
    table: [
        b"time,enb,rb,ue,mcs\n2026-01-02T03:04:05+01:00,a,1.5,2,3\n2026-01-02 04:00,b,1,2,3\n",
        b'sep=;\nTime (s);eNB;RB;UE;MCS\n13/01/2026 9:45 PM;"a";1.200,5;2;3\n#eof',
        *(file.read_bytes()[:600] for file in sorted(CASES.glob("*.csv"))),
        b"time,enb,rnti,rb,mcs\n2026-05-04 00:00 CET,a,1,2,3\n2026-05-04 00:01 CET,a,2,2,3\n",
    ],
    workbook: [
        zipfile.Path(CASES / "stray_cell.xlsx", "xl/worksheets/sheet1.xml").read_bytes().replace(b"1048576", b"9"),
        zipfile.Path(CASES / "repeated_rows.ods", "content.xml").read_bytes().replace(b"1000000", b"9"),
    ],
    archive: [zipped(zipfile.ZIP_DEFLATED), zipped(zipfile.ZIP_LZMA), gzip.compress(b"time,rb\n1,2\n", mtime=0)],
    pm_document: [
        pm.xml("A", pm.objects(12), 60),
        pm.event("A", pm.objects(12)),
        gzip.compress(pm.xml("A", {}, 60), mtime=0),
    ],
    message: [
        b'{"time": 1010, "rb_used": 9, "ue": 2, "mcs": 9, "cpu_used": 40, "ue_used": 1, "applied": 5}',
        b'{"time": "1970-01-01T00:16:50Z", "ue": 2, "rb_dl": 9, "rb_ul": 3, "mcs_dl": 9, "mcs_ul": 9}',
        b'{"seq": 2000000, "time": 0, "state": "full", "rb": 9, "cpu": 9, "ue": 1,'
        b' "held": {"rb": 9, "cpu": 9, "ue": 1}}',
    ],
}


def mutated(data, draw):
    """Some input with a few short stretches replaced: by a token, by nothing, by a random byte, or by its own text."""
    for _ in range(draw.choice([1, 1, 2, 4])):
        start = draw.randrange(len(data) + 1)
        piece = draw.choice(
            [
                draw.choice(TOKENS),
                draw.choice(TOKENS),
                b"",
                draw.randbytes(1),
                data[draw.randrange(len(data) + 1) :][:12],
            ]
        )
        data = data[:start] + piece + data[start + draw.choice([0, 1, 1, 2, 8]) :]
    return data


def findings(parser, seconds):
    """Fuzz one parser for so long, print each kind of crash or hang once, and return how many kinds there were."""

    def too_slow(*_):
        raise TimeoutError

    resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, -1))
    signal.signal(signal.SIGALRM, too_slow)
    logging.disable()
    warnings.simplefilter("error")
    draw = random.Random(0)
    found = {}
    tries = 0
    end = time.monotonic() + seconds
    with TemporaryDirectory() as folder:
        while time.monotonic() < end:
            data = mutated(draw.choice(SEEDS[parser]), draw)
            tries += 1
            signal.alarm(10)
            try:
                with suppress(InputError):
                    parser(data, Path(folder))
            except BaseException as error:  # a panic in a library's Rust is no `Exception`
                found.setdefault(repr(error)[:40], f"  {error!r:.150} from {data!r:.700}")
    signal.alarm(0)
    print(f"{parser.__name__}: {tries:,} inputs, {len(found)} findings", *found.values(), sep="\n", flush=True)
    return len(found)


if __name__ == "__main__":
    jobs = [delayed(findings)(parser, float(sys.argv[1])) for parser in SEEDS]
    sys.exit(any(Parallel(2, backend="multiprocessing")(jobs)))
