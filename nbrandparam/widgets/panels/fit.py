"""The Fit panel: the choice of likelihood, the starts as they climb, and earlier fits."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import ipywidgets as W
import pandas as pd

from nbrandparam._display import Summary, joined, summary_of
from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled
from nbrandparam.analysis.library import card_of
from nbrandparam.data import Data
from nbrandparam.data.individuals import is_series
from nbrandparam.inference.compare.run import compare, same_data
from nbrandparam.inference.few_units import has_batches
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.individuals.result import Individuals
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.variability.result import Variability
from nbrandparam.plots import batches_figure, fit_figure, shares_figure
from nbrandparam.plots.fits import StartsPlot
from nbrandparam.plots.individuals import individuals_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.panels.base import Action, ResultPanel, panel_html, summary_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.items import Items
from nbrandparam.widgets.state.staleness import is_fresh
from nbrandparam.widgets.state.state import SURROGATE, OptionChanges, required

_METHODS = [("chosen automatically", "auto"), ("moment matching", "surrogate"), ("exact", "exact")]


def _traits(fit: Fit) -> list[str]:
    """List all that may tell a fit from its neighbours."""
    problem, card = fit.problem, card_of(fit.problem.model)
    lines = [card.name] if card else map(str.strip, (problem.model.text or "").splitlines())
    settings = [(k, v) for k, v in setup_of(problem).facts() if k not in ("rows", "subjects")]
    quantities = setup_of(problem).space.quantities
    return [
        *(line for line in lines if line and not line.startswith("#")),
        *(f"{key} {value}" for key, value in (*summary_of(problem.population).facts, *settings)),
        *(f"{q.name.partition('[')[0]} by {q.by}" for q in quantities if q.by),
        *(f"{q.name} known" for q in quantities if q.known),
        *(q.name for q in quantities if q.role in ("correlation", "effect") or q.level),
    ]


def _what_differs(fits: dict[str, Fit]) -> dict[str, str]:
    traits = {label: dict.fromkeys(_traits(fit)) for label, fit in fits.items()}
    shared = set.intersection(*map(set, traits.values()))
    own = {label: [t for t in found if t not in shared] for label, found in traits.items()}
    usual = "none of these" if any(own.values()) else "only starts or bounds"
    return {label: "; ".join(found)[:200] or usual for label, found in own.items()}


def _footing(table: pd.DataFrame, fits: dict[str, Fit]) -> list[str]:
    """Explain any log-likelihood in the ranking that is not its fit's own."""
    ranked = table.get("log-likelihood", {})
    moved = [k for k, fit in fits.items() if abs(ranked.get(k, fit.loglik) - fit.loglik) > 0.005]
    if not moved:
        return []
    own = joined([f"{fits[label].loglik:.2f} for {label}" for label in moved])
    return [f"To be compared, all are on the exact likelihood here. Moment matching gave {own}."]


def _read_alike(first: Data, second: Data) -> bool:
    """Tell whether two data sets have the same values, as snapshots or as time series both."""
    return is_series(first) == is_series(second) and same_data(first, second)


def _own_html(result: Variability | Individuals | None, fit: Fit) -> str:
    """Show a result without the warnings that the fit above it has shown."""
    if result is None:
        return ""
    own = [warning for warning in result.warnings if warning not in fit.warnings]
    return panel_html(dataclasses.replace(summary_of(result), warnings=own))


class FitPanel(ResultPanel[Fit, Variability | None, Individuals | None]):
    """Fits the problem, and then asks where the variability comes from."""

    tab, result, verb, needs_fit = "Fit", "fit", "Fit", False
    invitation = "Press Fit to find the values that explain the data best."

    def inputs(self) -> list[Any]:
        """Make the controls."""
        self.method = W.Dropdown(options=_METHODS)
        C.on_change(self.action(self._choose_method), self.method)
        self.moments = W.Dropdown(options=["taylor", "quadrature"])
        self.density = W.Dropdown(options=["auto", "gamma", "normal"])
        self.scale = W.Dropdown()
        self.split = C.text(placeholder="r0 = 63", tooltip="For outputs with several modes")
        self.starts, self.seed = C.text("16"), C.text("0")
        C.on_change(
            self.action(self._configure), self.moments, self.density, self.scale, self.split
        )
        self.settings = C.row(
            C.field("moments", self.moments, 110),
            C.field("density", self.density, 90),
            C.field("scale", self.scale, 90),
            C.field("split", self.split, 120),
        )
        return [
            C.row(
                C.field("likelihood", self.method, 190),
                C.field("starts", self.starts, 60),
                C.field("seed", self.seed, 60),
                self.button,
            ),
            self.settings,
        ]

    def outputs(self) -> list[Any]:
        """Make the table, the plots and the list of earlier fits."""
        self.summary, self.tests, self.history = W.HTML(), W.HTML(), W.HTML()
        self.views = {
            name: PlotView()
            for name in ("band", "residuals", "starts", "shares", "batches", "individuals")
        }
        self.subjects = W.HTML()
        self.earlier = W.Dropdown()
        self._compared: tuple[tuple[Fit, ...], pd.DataFrame] = (), pd.DataFrame()
        self.restore_button = C.button("Go back to it", self.action(self._restore))
        self.past = C.stack(
            self.history, C.row(C.field("Earlier fit", self.earlier), self.restore_button)
        )
        band, residuals, starts, shares, batches, individuals = self.views.values()
        halves = C.row(*(C.styled(W.VBox([view]), "half") for view in (residuals, starts)))
        return [
            self.summary,
            band,
            halves,
            self.tests,
            shares,
            batches,
            individuals,
            self.subjects,
            self.past,
        ]

    def _choose_method(self) -> None:
        changes: OptionChanges = {}
        if self.method.value != "surrogate":
            changes = {**SURROGATE}  # Settings that are out of sight must not stay in force.
        changes["method"] = self.method.value
        try:
            self.state._set_surrogate(**changes)
        finally:
            self.refresh()

    def _configure(self) -> None:
        pieces = C.read_assignments(self.split.value, "r0 = 63")
        changes: OptionChanges = {
            "moments": self.moments.value,
            "density": self.density.value,
            "split": {name: C.read_count(count, "The pieces") for name, count in pieces.items()},
        }
        if self.scale.value != "by output":
            changes["scale"] = self.scale.value
        try:
            self.state._set_surrogate(**changes)
        finally:
            self.refresh()

    def _restore(self) -> None:
        state, label = self.state, self.earlier.value
        fit, now = state._fits[label], state.problem

        def go_back() -> None:
            if unfitted:
                state._put_aside(f"Going back to {label} put your entries aside.")
            state._adopt({"fit": fit})

        # Inputs that have a fit can be had back from the same list.
        is_kept = now is not None and any(is_fresh(f, now, None) for f in state._fits.values())
        unfitted = bool(state._drafts) or not is_kept
        warning = f"That replaces your equations, distributions and data by those of {label}."
        self.ask(unfitted, warning, "Replace them", go_back)

    def watched(self) -> tuple[Fit, Variability | None, Individuals | None] | None:
        """Return the fit, and its variability and individuals if those are known."""
        state = self.state
        fit, variability, individuals = state.fit, state.variability, state.individuals
        if fit is None:
            return None
        if variability is not None and variability.fit is not fit:
            variability = None
        if individuals is not None and individuals.fit is not fit:
            individuals = None
        return fit, variability, individuals

    def refresh(self) -> None:
        """Show the settings in force."""
        settings = self.state._surrogate
        self.method.value = settings["method"]
        C.reveal(self.settings, settings["method"] == "surrogate")
        self.moments.value, self.density.value = settings["moments"], settings["density"]
        scale = settings["scale"] if isinstance(settings["scale"], str) else "by output"
        C.offer(self.scale, list(dict.fromkeys(["linear", "log", scale])), scale)
        self.split.value = "; ".join(f"{name} = {n:g}" for name, n in settings["split"].items())
        super().refresh()

    def prepare(self) -> Callable[[Job], Items]:
        """Return the work."""
        problem, plot = required(self.state, self.state.problem), StartsPlot()
        starts = C.read_count(self.starts.value, "The number of starts")
        seed = C.read_count(self.seed.value, "The seed")

        def partial(fit: Fit) -> Action:
            text = Summary(f"Best so far: log-likelihood {fit.loglik:.3f}").html(style=False)

            def show() -> None:
                self.summary.value, self.tests.value, self.subjects.value = text, "", ""
                C.reveal(self.past, False)
                for name, view in self.views.items():
                    view.show(plot.layout if name == "starts" else None)
                plot.update(fit)
                self.views["starts"].flush()

            return self.live(show)

        def work(job: Job) -> Items:
            job.live = partial
            fit = problem.fit(starts, seed, progress=job)
            job.live = None
            if job.cancelled or not fit.converged:
                return {"fit": fit}
            job.send("fit", lambda: self.arrive({"fit": fit}))
            job.send("partial", self.live(self.picture(fit, None)))
            results: Items = {}
            with contextlib.suppress(Cancelled):
                variability = fit.variability(progress=job)
                results = {"fit": variability.fit, "variability": variability}
                with contextlib.suppress(InputError):  # Snapshots have none.
                    results["individuals"] = variability.fit.individuals(progress=job)
            return results

        return work

    def _ranking(self, fits: dict[str, Fit]) -> pd.DataFrame:
        """Compare fits on one footing, leaving out the columns if there is none."""
        try:
            key = tuple(fits.values())
            if self._compared[0] != key:  # That may have meant fitting the exact likelihood.
                self._compared = key, compare(fits, progress=False).table().drop(columns=["BIC"])
            return self._compared[1].copy()
        except InputError:
            return pd.DataFrame(index=pd.Index(list(fits), name="fit"))

    def picture(
        self,
        fit: Fit,
        variability: Variability | None = None,
        individuals: Individuals | None = None,
    ) -> Action:
        """Draw a fit, and compare it with the earlier ones."""
        figures = dict.fromkeys(self.views)
        with contextlib.suppress(InputError):  # A model loaded without its functions has no plots.
            figures["shares"] = variability and shares_figure(variability)
            figures["individuals"] = individuals and individuals_figure(
                individuals, individuals.subjects[:12]
            )
            for kind in ("starts", "band", "residuals"):
                figures[kind] = fit_figure(fit, kind)
            if fit.converged and has_batches(setup_of(fit.problem)):
                figures["batches"] = batches_figure(fit.batches())
        fits = self.state.fits
        peers = {k: f for k, f in fits.items() if _read_alike(f.problem.data, fit.problem.data)}
        history = ""
        if len(peers) > 1:
            table = self._ranking(peers)
            labels = _what_differs(peers)
            table["what differs"] = [
                labels[k] + " (shown)" * (peers[k] is fit) for k in table.index
            ]
            history = panel_html(
                Summary("Fits to these data, best first", table=table, notes=_footing(table, peers))
            )
        tests, subjects = (_own_html(result, fit) for result in (variability, individuals))
        text = summary_html(fit)

        def show() -> None:
            self.summary.value, self.tests.value, self.history.value = text, tests, history
            self.subjects.value = subjects
            for name, view in self.views.items():
                view.show(figures[name])
            others = [label for label, other in fits.items() if other is not fit]
            C.offer(self.earlier, others[::-1], None)
            C.reveal(self.past, others)

        return show
