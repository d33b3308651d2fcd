"""One HTML file with a whole analysis, which opens offline."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from nbrandparam._display import STYLE, Summary, escape, summary_of
from nbrandparam._errors import InputError, shown
from nbrandparam._files import PathLike, as_path, write_atomically
from nbrandparam._runtime import device
from nbrandparam.analysis.result import Analysis, examination_of
from nbrandparam.data import Data
from nbrandparam.data.fingerprint import fingerprint_of
from nbrandparam.inference.check.result import Check, verdict_of
from nbrandparam.inference.problem import Problem
from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.storage.archive import versions
from nbrandparam.storage.codec import SAVED

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

_HEADINGS = {
    "Analysis": "Answer",
    "Model": "Model",
    "Data": "Data",
    "Population": "Population",
    "Problem": "Starting values and bounds",
    "Fit": "Fit",
    "Check": "Check of the model",
    "Profiles": "Profiles",
    "Profile": "Profile",
    "JointProfile": "Joint profile",
    "Individuals": "Individuals",
    "Batches": "Batches",
    "Information": "Information",
    "Variability": "Variability",
    "Differences": "Differences between groups",
    "Covariates": "Covariates",
    "Posterior": "Posterior",
    "Prediction": "Prediction",
    "Comparison": "Comparison",
    "Identifiability": "Identifiability",
    "Plan": "Plan",
    "Study": "Simulation study",
}
_KINDS = {"Fit": ("band", "residuals"), "Posterior": ("trace", "marginals", "band", "population")}
_PAGE = """body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:1000px;
margin:2em auto;padding:0 1em}h2{border-bottom:1px solid #ddd;margin-top:1.6em;font-size:1.25em}
nav a{margin-right:1em;color:#0072b2;white-space:nowrap}"""


def _gather(results: Any) -> list[Any]:
    """List the results and all that they rest on, in reading order."""
    if isinstance(results, Mapping) and not isinstance(results, SAVED):
        results = list(results.values())
    todo = list(results) if isinstance(results, list | tuple) else [results]
    if not todo or not all(isinstance(item, SAVED) for item in todo):
        raise InputError(
            f"rp.report takes a result or a list of results, and then the path; but got "
            f"{shown(results)}."
        )
    found: dict[object, Any] = {}
    for item in todo:
        found.setdefault(_identity(item), item)
        if isinstance(item, Analysis):
            # Its other results may rest on earlier fits, which would only repeat the last.
            others = (
                item.profiles,
                item.variability,
                item.differences,
                item.comparison,
                item.covariates,
            )
            found |= {id(other): other for other in others if other is not None}
        parts = (getattr(item, name, None) for name in ("fit", "problem", "model", "data"))
        todo += [part for part in parts if isinstance(part, SAVED)]
        todo += [item.population] if _kind(item) in ("Study", "Plan") else []
    return sorted(found.values(), key=lambda item: list(_HEADINGS).index(_kind(item)))


def _identity(item: Any) -> object:
    """Return what tells an input from another. A fit has its own copies of the user's."""
    if isinstance(item, Data):
        return fingerprint_of(item)
    if isinstance(item, Problem):
        return system_of(item.model), item.population, fingerprint_of(item.data)
    return system_of(item) if isinstance(item, Model) else id(item)


def _kind(item: object) -> str:
    return next(cls.__name__ for cls in SAVED if isinstance(item, cls))


def _verdicts(items: list[Any]) -> list[str]:
    """Return what the checks say of the model, which every other result takes on trust."""
    found = [verdict_of(item) for item in items if isinstance(item, Check)]
    checked = [examination_of(item) for item in items if isinstance(item, Analysis)]
    return list(dict.fromkeys(found + [one.verdict for one in checked if one]))


def _headings(items: list[Any]) -> list[str]:
    """Return a heading for each item. Those of one kind are numbered."""
    plain = [_HEADINGS[_kind(item)] for item in items]
    counts, seen, headings = Counter(plain), Counter[str](), []
    for heading in plain:
        seen[heading] += 1
        headings.append(heading if counts[heading] == 1 else f"{heading} {seen[heading]}")
    return headings


class _Sections:
    """Writes each result, and collects the figures that the page's script brings to life."""

    def __init__(self, reword: Callable[[str], str]) -> None:
        self.reword = reword
        self.figures: list[LayoutDOM] = []

    def text(self, summary: Summary) -> str:
        return summary.reworded(self.reword).html(style=False)

    def _drawn(self, name: str, figure: LayoutDOM) -> str:
        from nbrandparam.plots import picture_of

        self.figures.append(figure)
        picture = picture_of(figure, narrow=name == "main")
        return f"<div id='figure-{len(self.figures) - 1}'>{picture.html()}</div>"

    def body(self, item: Any) -> str:
        from nbrandparam.plots import answer_html

        kind, summary = _kind(item), summary_of(item)
        if summary.title == _HEADINGS[kind]:
            summary = replace(summary, title="")
        try:
            if isinstance(item, Analysis):
                return answer_html(item, self.text, self._drawn, checks=True)
            drawn = [item.plot(own) for own in _KINDS.get(kind, ())]
            if kind not in (*_KINDS, "Model", "Problem", "Identifiability"):
                drawn.append(item.plot())
        except InputError as error:
            return self.text(summary) + f"<p>No plot: {escape(self.reword(str(error)))}</p>"
        return self.text(summary) + "".join(self._drawn("", figure) for figure in drawn)


def report_html(
    results: Any, title: str = "nbrandparam report", reword: Callable[[str], str] = str
) -> str:
    """Return the page. An answer has its own cautions, so it comes before the others' warnings."""
    from nbrandparam.plots.page import embed

    items, writer = _gather(results), _Sections(reword)
    headings = _headings(items)
    sections = [
        f"<h2 id='s{number}'>{headings[number]}</h2>{writer.body(item)}"
        for number, item in enumerate(items)
    ]
    warnings = dict.fromkeys(text for item in items for text in summary_of(item).warnings)
    checks = [Summary(f"Check: {verdict}") for verdict in _verdicts(items)]
    checks.append(Summary("Warnings" if warnings else "No warnings", warnings=list(warnings)))
    answers = sum(isinstance(item, Analysis) for item in items)
    sections.insert(answers, "".join(map(writer.text, checks)))
    if answers:
        sections.insert(answers, "<h2>In detail</h2>")

    seeds = [(f"seed of {type(i).__name__}", i.seed) for i in items if hasattr(i, "seed")]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")
    facts = [*seeds, *versions().items(), ("device", device()), ("written", now)]
    table = pd.DataFrame([(key, str(value)) for key, value in facts], columns=["item", "value"])
    links = (f"<a href='#s{i}'>{heading}</a> " for i, heading in enumerate(headings))
    return (
        f"<!doctype html><html lang='en'><head><meta charset='utf-8'><title>{escape(title)}</title>"
        "<meta name='viewport' content='width=device-width'><link rel='icon' href='data:,'>"
        f"<style>{_PAGE}{STYLE}</style></head><body><h1>{escape(title)}</h1>"
        f"<nav>{''.join(links)}</nav>{''.join(sections)}"
        f"<h2>Seeds and versions</h2>{Summary('', table=table).html(style=False)}"
        "<p>Method: Browning, Drovandi, Turner, Jenner and Simpson (2022), PLOS Computational "
        f"Biology, doi:10.1371/journal.pcbi.1010734.</p>{embed(writer.figures)}</body></html>"
    )


def write_report(results: Any, path: PathLike, title: str, reword: Callable[[str], str]) -> None:
    """Write a report with its advice in the words of the Workbench or a command."""
    page = report_html(results, title, reword)
    write_atomically(as_path(path), page.encode("utf-8", "replace"))


def report(results: Any, path: PathLike, *, title: str = "nbrandparam report") -> None:
    """Write results as one HTML file, that opens offline. Its plots are pictures without scripts.

    Parameters
    ----------
    results : result, or list or dict of results
        The model, data and fit that they rest on are included too.
    path : str or Path
        The file to write, atomically.
    title : str
        The page's heading.
    """
    write_report(results, path, title, str)
