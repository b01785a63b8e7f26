"""Run the code of the README and the manual. As a command, rewrite their outputs and pictures.

The Python blocks of a page share their variables. A text block holds the output of the Python
block just before it, or of the example that a comment names. A comment can also name a table of
the simulation studies, or a list of the public calls.
"""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

from tests import markdown
from tests.signatures import LISTS
from tests.studies.tables import TABLES

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "docs" / "examples"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), EXAMPLES / "index.md"]
BLOCK = re.compile(
    r"(?P<source>```python\n(?P<code>.*?)```\n|<!-- (?P<script>\w+\.py) -->)"
    r"(?P<output>\n```text\n.*?```\n)?",
    re.DOTALL,
)
TABLE = re.compile(r"(<!-- table (\w+) -->\n)(?:\|.*\n)*")
CALLS = re.compile(r"(<!-- calls (\w+) -->\n)(?:- .*\n)*")


def output_of(code, variables):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, variables)
    return "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())


def refreshed(page):
    """The page, with the outputs that its code gives now. Pictures go to the current folder."""
    variables = {"__name__": "__main__"}

    def run(match):
        if match["script"]:
            output = output_of((EXAMPLES / match["script"]).read_text(encoding="utf-8"), {})
        else:
            output = output_of(match["code"], variables)
        return match["source"] + (f"\n```text\n{output}```\n" if output else "")

    text = BLOCK.sub(run, page.read_text(encoding="utf-8"))
    text = CALLS.sub(lambda match: match[1] + "\n".join([*LISTS[match[2]](), ""]), text)
    return TABLE.sub(lambda match: f"{match[1]}{markdown.table(TABLES[match[2]]())}\n", text)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            page.write_text(refreshed(page), encoding="utf-8")
        for picture in Path().glob("*.png"):
            shutil.copy(picture, EXAMPLES)
