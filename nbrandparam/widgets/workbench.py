"""All panels in one widget, around one state."""

from __future__ import annotations

from typing import Any

import ipywidgets as W

from nbrandparam._display import escape
from nbrandparam._errors import InputError, require_name
from nbrandparam._progress import in_kernel
from nbrandparam._runtime import device
from nbrandparam.analysis.result import Analysis
from nbrandparam.data import Data
from nbrandparam.faces import WORKBENCH
from nbrandparam.inference.setup import Default
from nbrandparam.storage.script import script
from nbrandparam.widgets.background.kernel import lengthen_queue
from nbrandparam.widgets.panels.base import Panel
from nbrandparam.widgets.panels.check import CheckPanel
from nbrandparam.widgets.panels.data import DataPanel
from nbrandparam.widgets.panels.design import DesignPanel
from nbrandparam.widgets.panels.explore import ExplorePanel
from nbrandparam.widgets.panels.export import ExportPanel
from nbrandparam.widgets.panels.fit import FitPanel
from nbrandparam.widgets.panels.mcmc import McmcPanel
from nbrandparam.widgets.panels.model import ModelPanel
from nbrandparam.widgets.panels.pair import PairPanel
from nbrandparam.widgets.panels.profile import ProfilePanel
from nbrandparam.widgets.panels.restore import RestorePanel, UndoPanel
from nbrandparam.widgets.panels.start import StartPanel
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.copies import Copier, copies
from nbrandparam.widgets.state.snapshot import Snapshot
from nbrandparam.widgets.state.state import State

_STEPS: dict[str, tuple[type[Panel], ...]] = {
    "Answer": (StartPanel,),
    "Build your own": (ModelPanel, DataPanel, ExplorePanel),
    "Fit it": (FitPanel, CheckPanel),
    "Intervals": (ProfilePanel, PairPanel, McmcPanel),
    "Plan": (DesignPanel,),
    "Keep": (ExportPanel,),
}
_PANELS = [kind for kinds in _STEPS.values() for kind in kinds]


def _captions() -> W.HTML:
    """Return the style that writes each step above its first tab."""
    rules = []
    for step, (first, *_) in _STEPS.items():
        tab = f".rp-workbench .lm-TabBar-tab:nth-child({_PANELS.index(first) + 1})"
        rules.append(f"{tab}::after{{content:'{step}'}}")
        if first is not StartPanel:
            rules.append(f"{tab}{{margin-left:7px !important}}")
    sheet = W.HTML(f"<style>{''.join(rules)}</style>")
    sheet.layout.display = "none"
    return sheet


_USUAL = Default("model")


class Workbench(State, W.VBox):
    """The whole analysis by widgets, for JupyterLab.

    Its attributes are the state that all panels share. Each can be read, set, and followed with
    ``observe``; setting a result also sets the fit and problem that it rests on.

    Parameters
    ----------
    start : Problem, result, Model, Data or dict, optional
        What to begin with, such as what `load` returns. By default it starts empty.
    tab : str
        The panel to show first; see `panel`. With no model yet, or an `Analysis`, it is "start".

    Attributes
    ----------
    model, population, data, problem
        The inputs, and the problem that they make. None until there is one.
    fit, variability, individuals, profiles, joint_profile, information
        The latest results. See `stale`.
    posterior, check, study, analysis
        Likewise.
    """

    def __init__(self, start: object = None, *, tab: str = _USUAL) -> None:
        if isinstance(tab, Default) and (start is None or isinstance(start, Data | Analysis)):
            tab = "start"
        self._panels: dict[str, Panel] = {}
        require_name(tab, [kind.tab.lower() for kind in _PANELS], "a panel")
        lengthen_queue()
        W.VBox.__init__(self)
        self._begin()
        self._panels = {kind.tab.lower(): kind(self) for kind in _PANELS}
        self._tabs = W.Tab(list(self._panels.values()))
        self._status, self._restorer, self._remark = W.HTML(), RestorePanel(self), ""
        self._copier = Copier(self._snapshot, self._remark_on_copy)
        self._undoer = UndoPanel(self)
        self.children = (_captions(), self._restorer, self._undoer, self._tabs, self._status)
        self.add_class("rp-workbench")
        self._tabs.selected_index = list(self._panels).index(tab)
        self._tabs.observe(self._select, "selected_index")
        self.observe(self._label, "_revision")
        if start is not None:
            try:
                self._take(start)
            except InputError:
                self.close()
                raise
        self._label()
        self._select()
        for panel in self._panels.values():
            panel.sync()
        self.observe(self._record.later.ask, "_revision")
        if in_kernel():  # A script can simply be run again.
            self._restorer.offer(copies())
            self.observe(self._copier.later.ask, "_revision")

    def _ipython_display_(self) -> None:
        self._record.show(self)

    def _remark_on_copy(self, remark: str) -> None:
        if remark != self._remark:
            self._remark = remark
            self._mailbox.post("remark", self._label)

    def _select(self, *_: Any) -> None:
        for index, panel in enumerate(self._panels.values()):
            panel.selected = index == self._tabs.selected_index
            if panel.selected:
                panel.sync()

    def _label(self, *_: Any) -> None:
        stale = self.stale
        self._tabs.titles = [
            panel.tab + " ⚠" * (panel.result in stale) for panel in self._panels.values()
        ]
        facts = [f"Running on the {device()}"]
        if self.problem is not None:
            facts.append(
                f"{len(self.problem.data):,} rows, {len(self.problem.names)} quantities to estimate"
            )
        facts += [f"stale: {', '.join(stale).replace('_', ' ')}"] * bool(stale)
        facts += [escape(WORKBENCH.reworded(self._remark))] * bool(self._remark)
        self._status.value = (
            f"<small style='color:var(--jp-ui-font-color2)'>{' · '.join(facts)}</small>"
        )

    def _snapshot(self) -> Snapshot:
        with self._mailbox.lock:
            entries = {k: own for k, panel in self._panels.items() if (own := panel.entries())}
            return super()._snapshot()._replace(entries=entries)

    def _restore(self, snapshot: Snapshot) -> None:
        super()._restore(snapshot)
        for name, panel in self._panels.items():
            panel.restore(snapshot.entries.get(name, {}))

    def panel(self, name: str) -> W.Widget:
        """Return one panel, to show alone in a cell. It shares this Workbench's state.

        Parameters
        ----------
        name : str
            "start", "model", "data", "explore", "fit", "check", "profiles", "pairs", "mcmc",
            "design" or "export".
        """
        panel = self._panels[require_name(name, self._panels, "a panel")]
        panel.pinned = True
        panel.sync()
        return panel

    def code(self) -> str:
        """Return Python that repeats the problem and every result that is not stale."""
        if self.problem is None:
            raise InputError(self._missing())
        return script(self.problem, self._results())

    def wait(self, timeout: float = 3600) -> bool:
        """Block until the work started in any panel is done.

        Returns
        -------
        bool
            False if `timeout` seconds passed first.
        """
        return self._mailbox.wait(timeout)

    def close(self) -> None:
        """Stop all work and free the widgets. The state can still be read."""
        if self._panels:
            self._copier.later.now()
            self._record.close()
            for worker in self._mailbox.workers:
                worker.abandon()
            for panel in self._panels.values():
                panel.close()
            self._panels = {}
            C.dispose(self)
        W.VBox.close(self)

    def __repr__(self) -> str:
        return "Workbench. Run this cell in JupyterLab to use it."
