"""Text and HTML reprs."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._files import PathLike, as_path, csv_bytes, write_atomically

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

MOST_ROWS = 60

# Colours come from JupyterLab's theme where there is one.
STYLE = """
.rp-summary{font:13px/1.45 var(--jp-ui-font-family,system-ui,sans-serif);max-width:980px;
 color:var(--jp-ui-font-color1,inherit);overflow-wrap:anywhere}
.rp-summary .rp-title{font-size:14px;font-weight:600;margin:4px 0 2px}
.rp-summary .rp-facts span{display:inline-block;margin-right:16px}
.rp-summary .rp-facts i,.rp-summary .rp-note{font-style:normal;
 color:var(--jp-ui-font-color2,#595959)}
.rp-summary .rp-scroll{overflow-x:auto}
.rp-summary table{border-collapse:collapse;margin:6px 0 !important;table-layout:auto !important;
 font-variant-numeric:tabular-nums;font-size:13px !important}
.rp-summary th,.rp-summary td{padding:3px 6px !important;text-align:left !important;
 max-width:none !important;overflow-wrap:normal;vertical-align:top;
 border-bottom:1px solid var(--jp-border-color2,#ddd) !important}
.rp-summary tbody tr{background:none !important}
.rp-summary .rp-number{text-align:right !important}
.rp-summary td.rp-number,.rp-summary td.rp-short{white-space:nowrap}
.rp-summary p{font-size:14px;margin:6px 0 !important;max-width:46em}
.rp-summary summary{cursor:pointer;width:fit-content;margin:4px 0}
.rp-beside{display:flex;flex-wrap:wrap;gap:0 20px;align-items:flex-start;max-width:980px}
.rp-beside>*{flex:1 1 300px;min-width:0}
.rp-summary pre{margin:6px 0 !important;white-space:pre-wrap}
.rp-summary .rp-warning{border-left:3px solid #e69f00;background:#e69f0022;padding:4px 8px;
 margin:4px 0}
""".replace("\n", "")


class Paragraph(NamedTuple):
    """Some sentences after a `lead` in bold. Its `look` is "plain", "warning" or "folded"."""

    lead: str
    text: str
    look: str = "plain"

    def __str__(self) -> str:
        return f"{self.lead} {self.text}".strip()

    def html(self) -> str:
        """Render it."""
        lead, text = escape(self.lead), escape(self.text)
        if self.look == "folded":
            return f"<details><summary>{lead.removesuffix('.')}</summary><p>{text}</p></details>"
        kind = " class='rp-warning'" if self.look == "warning" else ""
        return f"<p{kind}><b>{lead}</b> {text}</p>"


@dataclass(frozen=True)
class Summary:
    """What an object shows of itself. Every string is plain text, escaped on the way out."""

    title: str
    facts: Sequence[tuple[str, object]] = ()
    table: pd.DataFrame | None = None
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    code: str = ""
    paragraphs: Sequence[Paragraph] = ()

    def reworded(self, reword: Callable[[str], str]) -> Summary:
        """Return it with each sentence passed through a function."""
        return replace(
            self,
            warnings=[reword(text) for text in self.warnings],
            notes=[reword(text) for text in self.notes],
            paragraphs=[own._replace(text=reword(own.text)) for own in self.paragraphs],
        )

    def _paragraphs(self, folded: bool) -> list[Paragraph]:
        return [own for own in self.paragraphs if (own.look == "folded") == folded]

    def text(self) -> str:
        """Render for a terminal."""
        lines = [self.title]
        if self.facts:
            lines.append(_wrap(", ".join(f"{key}: {cell(v)}" for key, v in self.facts)))
        lines += [textwrap.fill(str(own), 100) + "\n" for own in self._paragraphs(folded=False)]
        if self.code:
            lines.append(textwrap.indent(self.code, "    "))
        if self.table is not None:
            rows, numeric = _cells(self.table)
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            for row in rows:
                padded = (
                    text.rjust(width) if right else text.ljust(width)
                    for text, width, right in zip(row, widths, numeric, strict=True)
                )
                lines.append("  ".join(padded).rstrip())
        lines += ["\n" + textwrap.fill(str(own), 100) for own in self._paragraphs(folded=True)]
        lines += [_wrap(f"Warning: {warning}") for warning in self.warnings]
        lines += [_wrap(note) for note in self.notes]
        return "\n".join(lines)

    def html(self, style: bool = True, most_warnings: int | None = None) -> str:
        """Render for a notebook or a report. Warnings after the first so many are folded."""
        parts = [f"<div class='rp-title'>{escape(self.title)}</div>"] if self.title else []
        facts = (f"<span><i>{escape(k)}</i> {escape(cell(v))}</span> " for k, v in self.facts)
        parts.append(f"<div class='rp-facts'>{''.join(facts)}</div>")
        warnings = [f"<div class='rp-warning'>{escape(text)}</div>" for text in self.warnings]
        parts += warnings[:most_warnings]
        if most_warnings is not None and (rest := warnings[most_warnings:]):
            title = f"{len(rest)} more warning{'s' * (len(rest) > 1)}"
            parts.append(f"<details><summary>{title}</summary>{''.join(rest)}</details>")
        parts += [own.html() for own in self._paragraphs(folded=False)]
        if self.code:
            parts.append(f"<pre>{escape(self.code)}</pre>")
        if self.table is not None:
            parts.append(_html_table(self.table))
        parts += [own.html() for own in self._paragraphs(folded=True)]
        parts += [f"<div class='rp-note'>{escape(text)}</div>" for text in self.notes]
        # The ignore classes keep MathJax from reading a user's dollar signs as mathematics.
        return (f"<style>{STYLE}</style>" if style else "") + (
            f"<div class='rp-summary tex2jax_ignore mathjax_ignore'>{''.join(parts)}</div>"
        )


def escape(text: object) -> str:
    """Make any value safe to place in HTML."""
    return html.escape(str(text))


def cell(value: object) -> str:
    """Format one value of a table."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return "–"
        if math.isinf(value):
            return "no limit"
        return f"{value:.0f}" if 1e5 <= math.fabs(value) < 1e7 else f"{value + 0.0:.5g}"
    return "–" if value is None or value is pd.NA else str(value)


def p_text(p_value: float) -> str:
    """Write a p-value as a journal would."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def _cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """Return the header and rows as text, and which columns hold numbers."""
    head = table.head(MOST_ROWS)
    if any(name is not None for name in table.index.names):
        head = head.reset_index(allow_duplicates=True)
    numeric = [dtype.kind in "iuf" for dtype in head.dtypes]
    rows = [[str(name) for name in head.columns]]
    rows += [[cell(v) for v in row] for row in head.itertuples(index=False, name=None)]
    if len(table) > MOST_ROWS and numeric:
        rows.append([f"… {len(table) - MOST_ROWS} more"] + [""] * (len(numeric) - 1))
    return rows, numeric


def _html_table(table: pd.DataFrame) -> str:
    (header, *rows), numeric = _cells(table)

    def line(tag: str, row: list[str]) -> str:
        kinds = (
            " class='rp-number'" if right else " class='rp-short'" * (len(text) < 25)
            for right, text in zip(numeric, row, strict=True)
        )
        cells = (f"<{tag}{k}>{escape(text)}</{tag}>" for k, text in zip(kinds, row, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f"<div class='rp-scroll'><table><thead>{line('th', header)}</thead>"
        f"<tbody>{body}</tbody></table></div>"
    )


class Shown:
    """Gives an object its text and HTML repr from one `Summary`."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


class Tabled(Shown):
    """A shown object that has a table."""

    def table(self) -> pd.DataFrame:
        """Return the main table."""
        raise NotImplementedError

    def to_csv(self, path: PathLike) -> None:
        """Write the table as CSV, with no text that a spreadsheet would run as a formula."""
        write_atomically(as_path(path), csv_bytes(self.table()))


class Result(Tabled):
    """A shown object that has a table and a figure."""

    def plot(self) -> LayoutDOM:
        """Return the main figure."""
        raise NotImplementedError

    def savefig(
        self,
        path: PathLike,
        *args: Any,
        width: str | float | None = None,
        height: float | None = None,
        dpi: float = 300,
        font_size: float = 8,
        xlabel: str | None = None,
        ylabel: str | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        log: str = "",
        titles: bool = True,
        **options: Any,
    ) -> None:
        """Save what `plot` draws, for print. Text stays text in SVG and PDF.

        Parameters
        ----------
        path : str or Path
            Its ending gives the format: ``.svg``, ``.pdf`` or ``.png``.
        *args, **options
            Those of `plot`, such as ``"vpc"``.
        width : {"single", "onehalf", "double"} or float, optional
            A journal's columns (85, 130 or 174 mm), or millimetres. By default one panel takes one
            column, and several take two.
        height : float, optional
            In millimetres. By default it follows from the panels.
        dpi : float
            The resolution of a PNG.
        font_size : float
            In points.
        xlabel, ylabel : str, optional
            For every panel.
        labels : dict, optional
            From an axis label, title or legend entry to what replaces it.
        units : dict, optional
            From an axis label to its unit, which is added in brackets.
        log : {"", "x", "y", "xy"}
            The axes to make logarithmic. Values of 0 or less are then not shown.
        titles : bool
            Whether panels keep their titles.
        """
        from nbrandparam import plots

        style = plots.Style(
            width, height, dpi, font_size, xlabel, ylabel, labels or {}, units or {}, log, titles
        )
        plots.save_figure(lambda: self.plot(*args, **options), as_path(path), style)


def summary_of(item: Shown) -> Summary:
    """Return what an object shows of itself."""
    return item._summary()  # noqa: SLF001


def rounded(value: float, digits: int = 3) -> str:
    """Write a number for a sentence, to so many digits."""
    short = float(f"{value:.{digits}g}")
    return f"{short:,.0f}" if 1000 <= abs(short) < 1e7 else f"{short:.3g}"


def joined(items: Sequence[str]) -> str:
    """Write "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
