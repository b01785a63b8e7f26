"""Every example and code block runs, and prints what the manual shows."""

import re

import pytest

from tests import manual

NUMBER = re.compile(r"\d+\.?\d*(?:e[+-]?\d+)?")


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: str(page.relative_to(manual.ROOT)))
@pytest.mark.full_in("cluster")
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = [manual.refreshed(page), page.read_text(encoding="utf-8")]
    found, shown = (re.sub(r"\d+ iterations", "", text) for text in texts)
    assert NUMBER.sub("", found).split() == NUMBER.sub("", shown).split()
    for a, b in zip(NUMBER.findall(found), NUMBER.findall(shown)):
        last_digit = 10.0 ** -len(b.partition(".")[2]) if "." in b else 0
        assert float(a) == pytest.approx(float(b), abs=1.01 * last_digit)
    for target in re.findall(r"\]\(([^)#]+)", shown):
        assert (page.parent / target).exists()


def test_the_quickstart_and_that_no_example_is_left_out():
    output = manual.output_of((manual.EXAMPLES / "quickstart.py").read_text(encoding="utf-8"), {})
    assert all(text in output for text in ("CurrentStatusFrailty", "Wald test", "PO -79."))
    index = (manual.EXAMPLES / "index.md").read_text(encoding="utf-8")
    run = {"quickstart.py", *re.findall(r"<!-- (\w+\.py) -->", index)}
    assert run == {script.name for script in manual.EXAMPLES.glob("*.py")}
