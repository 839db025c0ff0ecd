"""The examples in the docs, for tests to run."""

import re

from tests.needs import ROOT


def example(page, language):
    """The page's first block of code in that language."""
    return re.search(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)[1]
