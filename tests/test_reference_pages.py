"""The manual's lists are those of the code: exported names, their signatures, named problems."""

import inspect
import re
from pathlib import Path

import pytest

import hessframe as hf
from hessframe.gallery import EXAMPLES

DOCS = Path(__file__).resolve().parents[1] / "docs"
NEVER_CONSTRUCTED = (hf.Solution, hf.Tables, Exception)


def rows(page):
    """The name, the parameters if any, and the description in each row of the page's tables."""
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(r"^\| `([\w-]+)(\(.*?\))?` \| (.*) \|$", text, re.MULTILINE)


def signature(name):
    exported = getattr(hf, name)
    if inspect.isclass(exported) and issubclass(exported, NEVER_CONSTRUCTED):
        return ""
    parameters = inspect.signature(exported).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return str(bare).replace("'", '"')


def test_the_api_page_lists_exactly_the_exported_names():
    assert sorted(name for name, *_ in rows("api.md")) == sorted(hf.__all__)


@pytest.mark.parametrize("name", hf.__all__)
def test_the_api_page_has_the_true_signature(name):
    assert (name, signature(name)) in [row[:2] for row in rows("api.md")]


def test_the_gallery_lists_exactly_the_named_problems():
    listed = {name: summary for name, _, summary in rows("gallery.md")}
    assert listed == {name: example.summary for name, example in EXAMPLES.items()}
