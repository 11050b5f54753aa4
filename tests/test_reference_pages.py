import pytest

from docs.generate import PAGES


@pytest.mark.parametrize("file", PAGES)
def test_the_page_is_current(repository, file):
    assert (repository / "docs" / file).read_text(encoding="utf-8") == PAGES[file](), "Run `make docs`"
