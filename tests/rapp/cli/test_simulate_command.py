import csv
import io
import zipfile
from pathlib import Path

import pytest

SITE = ["--rb", 100, "--cpu", 600, "--ue", 50]


def trace_text(loads):
    rows = [f"{5 * step},{enb},{rb},3,12" for step, rbs in enumerate(loads) for enb, rb in zip("ab", rbs, strict=True)]
    return "\n".join(["time,enb,rb,ue,mcs", *rows])


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_it_never_looks_ahead(ddrf, write):
    past = [(10, 70), (20, 60), (60, 30)]
    logs = []
    for future in ([(0, 95)] * 12, [(95, 0)] * 12):
        assert (
            ddrf("simulate", "--trace", write("t.csv", trace_text(past + future)), *SITE, "--log", "log.csv").status
            == 0
        )
        logs.append(rows_of("log.csv"))
    assert logs[0][:8] == logs[1][:8]  # the first step of the futures included
    assert logs[0][8:] != logs[1][8:]


def test_the_log_accounts_for_what_a_real_trace_carried(ddrf, data):
    trace = data / "traces/colosseum_site.csv"
    result = ddrf("simulate", "--trace", trace, *SITE, "--log", "log.csv", "--json").json
    budgets = {(row["time"], row["enb"]): row for row in rows_of("log.csv")}
    offered = carried = 0
    for row in rows_of(trace):
        budget, rb, n = budgets[row["time"], row["enb"]], float(row["rb"]), int(row["ue"])
        spare = float(budget["cpu"]) - 26.55 - 0.28 * float(row["mcs"])
        ways = [
            min(int(budget["rb"]), rb * k / n, (spare - 3.46 * k) / 0.325)
            for k in range(1, min(n, int(budget["ue"])) + 1)
        ]
        offered, carried = offered + rb, carried + max([0, *ways])
    assert result["carried"] == pytest.approx(carried / offered)
    assert result["carried"] >= 0.55
    assert ddrf("simulate", "--trace", trace, *SITE, "--policy", "static", "--json").json["carried"] == pytest.approx(
        0.38, abs=0.005
    )


def test_a_run_through_a_broker_is_the_same_run(ddrf, write, broker, connect):
    run = ["simulate", "--trace", write("t.csv", trace_text([(10, 70), (80, 60), (60, 30)] * 5)), *SITE, "--json"]
    enbs = connect("simulated")
    assert ddrf(*run, "--broker", broker.url).json == ddrf(*run).json
    assert enbs.budgets.keys() == {"a", "b"}


def test_ids_stay_text_in_the_log(ddrf, write):
    trace = write("t.csv", "time,enb,rb,ue,mcs\n0,007,1,1,1\n0,NA,1,1,1\n0,=1+1,1,1,1\n")
    ddrf("simulate", "--trace", trace, *SITE, "--log", "log.csv")
    assert [row["enb"] for row in rows_of("log.csv")] == ["007", "'=1+1", "NA"]


def test_the_log_never_overwrites_the_trace(ddrf, write):
    trace = write("t.csv", trace_text([(1, 1)]))
    assert ddrf("simulate", "--trace", trace, *SITE, "--log", "t.csv").refused("would be overwritten")


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("def divide(site):\n    raise SystemExit", "divide() raised SystemExit"),
        ("raise SystemExit", "its module calls exit"),
        ("def divide(site):\n    return {e.id: (10**400, 1, 1) for e in site.enbs}", "not three amounts"),
    ],
)
def test_a_users_policy_that_exits_or_overflows_is_named(ddrf, write, request, code, cause):
    module = write(f"own_{request.node.callspec.indices['code']}.py", code)
    trace = write("t.csv", "time,enb,rb,ue,mcs\n0,a,1,1,1\n1,a,1,1,1")
    flags = ["--trace", trace, "--rb", 9, "--cpu", 99, "--ue", 9, "--jobs", 1, "--policy", f"{module}:divide"]
    result = ddrf("compare", *flags[1:])
    assert (result.status, cause in result.err.splitlines()[-1]) == (2, True)


def test_a_damaged_zip_is_named_as_that(ddrf, write):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("t.csv", "time,enb,rb,ue,mcs\n0,a,1,1,1\n")
    damaged = bytearray(packed.getvalue())
    damaged[39:50] = b"\xff" * 11
    flags = ["--rb", 9, "--cpu", 99, "--ue", 9]
    assert ddrf("simulate", "--trace", write("t.zip", bytes(damaged)), *flags).refused("t.zip", "zip file")


def test_scale_multiplies_the_rbs_of_a_simulated_day_too(ddrf):
    tight = ["--enbs", 2, "--rb", 20, "--cpu", 600, "--policy", "planned", "--json"]
    carried = [ddrf("simulate", *tight, "--scale", scale).json["carried"] for scale in (1, 3)]
    assert carried[1] < carried[0]
