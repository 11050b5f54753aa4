import pytest

from docs.generate import PAGES
from knotwise.config.keys import catalogue


@pytest.mark.parametrize("file", PAGES)
def test_the_page_is_current(repository, file):
    assert (repository / "docs" / file).read_text(encoding="utf-8") == PAGES[file](), "Run `make docs`"


def test_every_key_is_explained():
    assert [name for name, key in catalogue().items() if not key.meaning] == []
