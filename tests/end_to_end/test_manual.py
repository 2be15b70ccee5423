"""The manual's examples are run. A `console` block needs things that a test does not have, and is not."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support.manual import blocks
from tests.support.processes import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
FOLLOWED_AS_PATHS = ("kpi-export.md", "lab-du.md", "own-policy.md")
RUN_ELSEWHERE = ("ddrf serve", "ddrf demo", "ddrf evaluate")


def commands(page):
    lines = [line.strip() for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines()]
    return [line for line in lines if line.startswith("ddrf ") and not line.startswith(RUN_ELSEWHERE)]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if commands(page) and page.name not in FOLLOWED_AS_PATHS],
    ids=lambda page: page.name,
)
def test_the_commands_work(page, ddrf, tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    for command in commands(page):
        result = ddrf(*shlex.split(command, comments=True)[1:])
        assert (result.status, bool(result.out)) == (0, True), f"{command}: {result.err}"


@pytest.mark.parametrize(
    ("script", "expected"),
    [("three_slices.py", "pf           waste 43.19%"), ("transport_blocks.py", "ddrf: optimal, waste 0.0%")],
)
def test_the_example_scripts_work(script, expected):
    assert expected in subprocess.check_output([sys.executable, ROOT / "docs/examples" / script], text=True)


def test_the_python_page_prints_what_its_comments_say(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    code = "\n".join(blocks(ROOT / "docs/python.md", "python"))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE)


def test_the_front_pages_program_prints_what_its_comment_says(capsys):
    (code,) = blocks(ROOT / "README.md", "python")
    exec(code, {})
    waste = {line.split()[0]: line.split()[3] for line in capsys.readouterr().out.splitlines()}
    assert (waste["ddrf"], f"DRF {waste['drf']}%" in code) == ("0", True)


def test_every_link_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (
                    f"{page.name}: {anchor}"
                )
