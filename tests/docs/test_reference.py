"""The generated pages say what the code says."""

import pytest

from tools.reference import FOLDER, NAMES, text_of


@pytest.mark.parametrize("name", NAMES)
def test_a_generated_page_is_current(name):
    is_current = (FOLDER / f"{name}.md").read_text(encoding="utf-8") == text_of(name)
    assert is_current, "Rewrite the reference pages with `make reference`."
