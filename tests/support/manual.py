import re

from tests.support.processes import ROOT


def blocks(page, language):
    """A page's code blocks. The page is a path, or a name in `docs`."""
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
