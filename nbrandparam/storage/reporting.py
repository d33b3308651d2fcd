"""One HTML file with a whole analysis, which opens offline."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any

import pandas as pd

from nbrandparam._display import STYLE, Summary, escape, summary_of
from nbrandparam._errors import InputError, shown
from nbrandparam._files import PathLike, as_path, write_atomically
from nbrandparam._runtime import device
from nbrandparam.analysis.result import Analysis, examination_of
from nbrandparam.inference.check.result import Check, verdict_of
from nbrandparam.storage.archive import versions
from nbrandparam.storage.codec import SAVED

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
    found: dict[int, Any] = {}
    for item in todo:
        found.setdefault(id(item), item)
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
        todo += [item.population] if hasattr(item, "designs") else []
    return sorted(found.values(), key=lambda item: list(_HEADINGS).index(_kind(item)))


def _kind(item: object) -> str:
    return next(cls.__name__ for cls in SAVED if isinstance(item, cls))


def _verdicts(items: list[Any]) -> list[str]:
    """Return what the checks say of the model, which every other result takes on trust."""
    found = [verdict_of(item) for item in items if isinstance(item, Check)]
    checked = [examination_of(item) for item in items if isinstance(item, Analysis)]
    return list(dict.fromkeys(found + [one.verdict for one in checked if one]))


def report_html(results: Any, title: str = "nbrandparam report") -> str:
    """Return the page."""
    from nbrandparam.plots import picture_of
    from nbrandparam.plots.page import embed

    items, sections = _gather(results), []
    figures: list[Any] = []
    for number, item in enumerate(items):
        kind = _kind(item)
        html = f"<h2 id='s{number}'>{_HEADINGS[kind]}</h2>{summary_of(item).html(style=False)}"
        try:
            drawn = [item.plot(k) for k in _KINDS[kind]] if kind in _KINDS else []
            drawn += [] if kind in (*_KINDS, "Model", "Problem") else [item.plot()]
        except InputError as error:
            drawn, html = [], html + f"<p>No plot: {escape(error)}</p>"
        for place, figure in enumerate(drawn, len(figures)):
            html += f"<div id='figure-{place}'>{picture_of(figure).html()}</div>"
        figures += drawn
        sections.append(html)

    warnings = dict.fromkeys(text for item in items for text in summary_of(item).warnings)
    seeds = [(f"seed of {type(i).__name__}", i.seed) for i in items if hasattr(i, "seed")]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")
    facts = [*seeds, *versions().items(), ("device", device()), ("written", now)]
    table = pd.DataFrame([(key, str(value)) for key, value in facts], columns=["item", "value"])
    links = (f"<a href='#s{i}'>{_HEADINGS[_kind(x)]}</a> " for i, x in enumerate(items))
    return (
        f"<!doctype html><html lang='en'><head><meta charset='utf-8'><title>{escape(title)}</title>"
        "<meta name='viewport' content='width=device-width'><link rel='icon' href='data:,'>"
        f"<style>{_PAGE}{STYLE}</style></head><body><h1>{escape(title)}</h1>"
        f"<nav>{''.join(links)}</nav>"
        + "".join(Summary(f"Check: {verdict}").html(False) for verdict in _verdicts(items))
        + Summary("Warnings" if warnings else "No warnings", warnings=list(warnings)).html(False)
        + "".join(sections)
        + f"<h2>Seeds and versions</h2>{Summary('', table=table).html(style=False)}"
        "<p>Method: Browning, Drovandi, Turner, Jenner and Simpson (2022), PLOS Computational "
        f"Biology, doi:10.1371/journal.pcbi.1010734.</p>{embed(figures)}</body></html>"
    )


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
    page = report_html(results, title)
    write_atomically(as_path(path), page.encode("utf-8", "replace"))
