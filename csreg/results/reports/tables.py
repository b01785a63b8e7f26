"""A statsmodels Summary that fits 80 columns and keeps users' text as text."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_FORMULA = re.compile(r"(?!-(\d+\.?\d*(e[+-]\d+)?|inf)\Z)(\s*[=+@-]|[\t\r])")  # and no number
_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
)


def _escape_formula(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def _csv(rows: list[list[str]]) -> str:
    """Return the rows as CSV text, escaping cells that a spreadsheet would run as formulas."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_escape_formula, row) for row in rows])
    return text.getvalue()


def _latex(cell: str) -> str:
    """A cell's text on one line, with LaTeX's special characters escaped."""
    return " ".join(cell.translate(_LATEX).splitlines())


class Table(SimpleTable):
    """One of a summary's `tables`, whose own exports keep users' text as text too."""

    def as_csv(self, **options: Any) -> str:
        """Return the table as CSV, escaping cells that a spreadsheet would run as formulas."""
        if not options:
            return _csv(Section.of(self).cells())
        special = set(options.get("colsep", ",")) | set('"\r\n')

        def quoted(cell: str) -> str:
            """Escape a spreadsheet formula, and quote a cell with a separator, quote or newline."""
            if special.isdisjoint(cell):
                return _escape_formula(cell)
            return '"{}"'.format(_escape_formula(cell).replace('"', '""'))

        # Padding before a quote would undo it.
        plain = {"header_fmt": "%s", "stub_fmt": "%s", "title_align": "l"}
        return SimpleTable.as_csv(Section.of(self).table(quoted), **plain | options)

    def as_html(self, **options: Any) -> str:
        """Return the table as HTML, with its text escaped."""
        return SimpleTable.as_html(Section.of(self).table(html.escape), **options)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        """Return the table as a LaTeX tabular, with its text escaped."""
        escaped = Section.of(self).table(_latex)
        return SimpleTable.as_latex_tabular(escaped, center, **{"replacements": {}} | options)

    def _repr_latex_(self, center: bool = True, **options: Any) -> str:
        """Return the table as LaTeX, for display in a notebook."""
        return self.as_latex_tabular(center, **options)


@dataclass
class Section:
    """A titled table. Without a header, its rows are two pairs of a label and a value."""

    title: str
    header: list[str] | None
    rows: list[list[str]]

    @classmethod
    def of(cls, table: SimpleTable) -> Section:
        """The section that holds a table's present cells, with any edits that a user made."""
        rows = [["" if cell.data is None else str(cell.data) for cell in row] for row in table]
        width = max(map(len, rows), default=0)
        rows = [row + [""] * (width - len(row)) for row in rows]  # padded to one width
        if rows and table[0].datatype == "header":
            return cls(table.title or "", rows[0], rows[1:])
        return cls(table.title or "", None if width == 4 else [""] * max(width, 2), rows)

    def cells(self) -> list[list[str]]:
        """The title, the header if there is one, and the rows, each as a list of cells."""
        return [[self.title], *filter(None, [self.header]), *self.rows]

    def _pairs(self) -> list[str]:
        """Lines of text with two labelled values side by side. A long left value is wrapped."""
        lines = []
        for left_label, left, right_label, right in self.rows:
            label = f"{left_label:<13}"
            tail = right_label + right.rjust(max(30 - len(right_label), len(right) + 1))
            for start, part in zip_longest(
                [label], textwrap.wrap(left, WIDTH - 15 - len(tail)) or [""]
            ):
                line = f"{start or '':<13}{part}"
                lines.append((line + (tail.rjust(WIDTH - len(line)) if start else "")).rstrip())
        return lines

    def text(self) -> list[str]:
        """The section as lines of plain text, with its columns aligned to the right."""
        if self.header is None:
            return [self.title.center(WIDTH).rstrip(), "=" * WIDTH, *self._pairs()]
        table = [self.header, *self.rows]
        widths = [max(len(row[k]) for row in table) + 1 for k in range(1, len(self.header))]
        spare = WIDTH - sum(widths) - max(len(row[0]) for row in table)
        widths = [width + min(max(spare // len(widths), 0), 3) for width in widths]
        stub = WIDTH - sum(widths)
        lines = textwrap.wrap(self.title, WIDTH)
        for row in table:
            name = row[0]
            if len(name) > stub:  # a long name gets lines of its own, and is never cut
                lines += [name[start : start + WIDTH] for start in range(0, len(name), WIDTH)]
                name = ""
            lines.append(name.ljust(stub) + "".join(map(str.rjust, row[1:], widths)))
            if row is self.header:
                lines.append("-" * WIDTH)
        return lines

    def table(self, clean: Callable[[str], str] = str) -> Table:
        """The section as a statsmodels table, with `clean` applied to the text of each cell."""
        cells = [[clean(cell) for cell in row] for row in self.rows]
        header = None if self.header is None else [clean(cell) for cell in self.header[1:]]
        stubs = [row[0] for row in cells]
        return Table([row[1:] for row in cells], header, stubs, title=clean(self.title))

    def latex(self) -> str:
        """The section as a centred LaTeX table under its title in bold."""

        def line(row: list[str]) -> str:
            """Return one row of a LaTeX tabular, with its cells escaped."""
            return " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"

        columns = "lllr" if self.header is None else "l" + "r" * (len(self.header) - 1)
        head = [] if self.header is None else [line(self.header), r"\hline"]
        title = rf"\textbf{{{self.title.translate(_LATEX)}}}"
        body = [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            *head,
            *map(line, self.rows),
            r"\hline",
        ]
        return "\n".join([r"\begin{center}", title, "", *body, r"\end{tabular}", r"\end{center}"])


class Report(Summary):
    """Sections and notes, as text, HTML, LaTeX or CSV."""

    def __init__(self, sections: list[Section], notes: list[str]) -> None:
        super().__init__()
        self.tables = [section.table() for section in sections]
        numbered = [f"[{k}] {note}" for k, note in enumerate(notes, 1)]
        self.extra_txt: str | None = "\n".join(["Notes:", *numbered]) if notes else None

    def _shown(self) -> list[Section]:
        """Return the report's current tables, each in the form used to print it."""
        return [Section.of(table) for table in self.tables]

    def _notes(self) -> list[str]:
        """Return the notes that follow the tables, one for each line of `extra_txt`."""
        return self.extra_txt.splitlines() if self.extra_txt else []

    def as_text(self) -> str:
        """Return the tables and notes as plain text."""
        lines = [line for section in self._shown() for line in [*section.text(), "=" * WIDTH]]
        notes = [
            textwrap.fill(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
            for note in self._notes()
        ]
        return "\n".join(lines + notes)

    def as_html(self) -> str:
        """Return the tables and notes as HTML, with their text escaped."""
        tables = [section.table().as_html() for section in self._shown()]
        return "\n".join(tables + [f"<p>{html.escape(note)}</p>" for note in self._notes()])

    def as_latex(self) -> str:
        """Return the tables and notes as LaTeX, with their text escaped."""
        notes = [note.translate(_LATEX) for note in self._notes()]
        return "\n\n".join([section.latex() for section in self._shown()] + notes)

    def as_csv(self) -> str:
        """Return the tables as CSV, followed by one row for each note."""
        cells = [row for section in self._shown() for row in section.cells()]
        return _csv(cells + [[note] for note in self._notes()])
