"""What all panels share: messages, a progress bar with Cancel, and the marking of stale results."""

from __future__ import annotations

import dataclasses
import logging
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar, TypeVarTuple

import ipywidgets as W

from nbrandparam._display import STYLE, Shown, Summary, escape, summary_of
from nbrandparam._errors import InputError
from nbrandparam._progress import Pace
from nbrandparam.widgets.background.jobs import Job, Worker
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.parts.access import Access
from nbrandparam.widgets.parts.wording import reworded
from nbrandparam.widgets.state.items import Items, ResultName
from nbrandparam.widgets.state.snapshot import Entries
from nbrandparam.widgets.state.state import State, result_of

_CSS = (Path(__file__).parent / "style.css").read_text(encoding="utf-8")
MOST_WARNINGS = 2  # That are shown unfolded.
Action = Callable[[], None]
T = TypeVar("T")
Watched = TypeVarTuple("Watched")


def summary_html(result: Shown | None) -> str:
    """Return a result's repr, without the style that each panel already has."""
    return "" if result is None else panel_html(summary_of(result))


def panel_html(summary: Summary) -> str:
    """Render a summary with advice that names the controls, and with its later warnings folded."""
    warnings, notes = ([*map(reworded, texts)] for texts in (summary.warnings, summary.notes))
    return dataclasses.replace(summary, warnings=warnings, notes=notes).html(False, MOST_WARNINGS)


class Panel(W.VBox):
    """One step of the analysis. It follows the state only while it may be on screen."""

    tab = ""
    result: ResultName | None = None  # The tab is marked while this is stale.
    always = False  # Whether it must follow the state even when hidden.

    def __init__(self, state: State) -> None:
        super().__init__()
        self.add_class("rp-panel")
        self.state, self.quiet = state, C.Quiet()
        self.selected = self.pinned = False
        self.message, self.notice, self.hint = W.HTML(), W.HTML(), W.HTML()
        self.bar = C.sized(W.FloatProgress(min=0, max=1), 200)
        self.stage = W.HTML()
        self.cancel_button = C.button("Cancel", lambda _: self._cancel())
        self.progress = C.line(self.bar, self.cancel_button, self.stage)
        self.worker = Worker(state._mailbox, self.fail, self._advance, self._finish)
        self.painter = Worker(state._mailbox, self.fail)
        self.busy, self._pace = False, Pace()
        self._warned: Any = None
        for widget in (self.message, self.notice, self.hint, self.progress):
            C.reveal(widget, False)
        sheet = C.styled(W.HTML(f"<style>{STYLE}{_CSS}</style>"), "hidden")
        with self.quiet():
            self.children = (sheet, C.styled(Access(), "hidden"), *self.build())
        state.observe(self.sync, "_revision")

    def build(self) -> list[Any]:
        """Make the panel's widgets, `message` and `progress` among them."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Bring the widgets into line with the state."""

    def entries(self) -> Entries:
        """Return, as JSON can hold it, any of the user's work that is not in the state."""
        return {}

    def restore(self, entries: Entries) -> None:
        """Show what `entries` once gave."""

    def sync(self, *_: Any) -> None:
        """Refresh, if anyone could see it."""
        if self.selected or self.pinned or self.always:
            with self.state._mailbox.lock, self.quiet():
                try:
                    self.refresh()
                except Exception as error:
                    self.fail(error)

    def action(self, work: Action) -> Callable[..., None]:
        """Wrap a response to the user, so that an error shows in the panel."""
        unless_quiet = self.quiet.unless(lambda: self._attempt(work))

        def respond(*_: Any) -> None:
            with self.state._mailbox.lock:
                unless_quiet()

        return respond

    def _attempt(self, work: Action) -> None:
        self.say("")
        try:
            work()
        except Exception as error:
            self.fail(error)

    def say(self, text: str, kind: str = "done", where: W.HTML | None = None) -> None:
        """Show plain text as a message, or hide the message."""
        where = self.message if where is None else where
        first, _, quote = text.partition("\n")
        quoted = f"<pre>{escape(quote)}</pre>" * bool(quote)
        where.value = f"<div class='rp-{kind}'>{escape(first)}{quoted}</div>" * bool(text)
        C.reveal(where, text)

    def confirmed(self, what: Any, warning: str) -> bool:
        """Ask for a second press before something is lost."""
        what = what, self.state._revision  # A question about other work has not been answered.
        again, self._warned = self._warned == what, what
        if again:
            self._warned = None
        else:
            self.say(warning, "notice")
        return again

    def fail(self, error: Exception) -> None:
        """Show an error in plain words."""
        text = str(error)
        if not isinstance(error, InputError):
            logging.getLogger("nbrandparam").debug("Unexpected error", exc_info=error)
            text = f"Something unexpected went wrong ({type(error).__name__}): {text[:600]}"
        self.say(reworded(text), "error")

    def run(self, work: Callable[[Job], T], done: Callable[[T], None]) -> None:
        """Start long work, with the progress bar."""
        self.busy, self.cancel_button.disabled = True, False
        self._advance("Starting", 0)
        C.reveal(self.progress, True)
        self.worker.start(work, done)
        self.sync()

    def _advance(self, label: str, done: float) -> None:
        self.bar.value = done
        if not self.cancel_button.disabled:
            once = " (once for each form of model)" * (label == "Compiling")
            self.stage.value = C.markup(self._pace.words(label + once, done), "aside")

    def _cancel(self) -> None:
        self.cancel_button.disabled = True
        self.stage.value = C.markup("Stopping…", "aside")
        self.worker.cancel()

    def _finish(self) -> None:
        self.busy = False
        C.reveal(self.progress, False)
        self.sync()

    def _ipython_display_(self) -> None:
        self.state._record.show(self)

    def close(self) -> None:
        """Stop the panel's work and close it."""
        for worker in (getattr(self, name, None) for name in ("worker", "painter")):
            if worker:
                worker.abandon()
        self.selected = self.pinned = self.always = False
        super().close()


class ResultPanel(Panel, Generic[*Watched]):
    """A panel whose button computes the state's result called `result`.

    Its type arguments are what `watched` reads from the state, and `picture` draws.
    """

    result: ResultName
    verb = ""
    invitation = ""
    needs_fit = True
    summary: W.HTML
    view: Any

    def build(self) -> list[Any]:
        """Put the controls over the messages, and those over the result."""
        self.button = C.button(self.verb, self.action(self._press), primary=True)
        self.body = C.stack(*self.outputs())
        self._painted: tuple[object, ...] = ()
        return [*self.inputs(), self.progress, self.message, self.notice, self.hint, self.body]

    def inputs(self) -> list[Any]:
        """Make the controls, `button` among them."""
        raise NotImplementedError

    def outputs(self) -> list[Any]:
        """Make the widgets that show the result."""
        raise NotImplementedError

    def prepare(self) -> Callable[[Job], Items]:
        """Read the controls, and return the work; it gives the new state, by name."""
        raise NotImplementedError

    def picture(self, *watched: *Watched) -> Action:
        """Build a result's display on any thread, and return the action that shows it."""
        raise NotImplementedError

    def watched(self) -> tuple[*Watched] | None:
        """Return what the display depends on, the result first; or None without a result."""
        raise NotImplementedError

    def missing(self) -> str:
        """Say what must come first, if anything."""
        return self.state._missing(self.needs_fit)

    def _press(self) -> None:
        if reason := self.missing():
            raise InputError(reason)
        work, state = self.prepare(), self.state
        self._result_before, self._fit_before = result_of(state, self.result), state.fit
        self.painter.abandon()
        self.run(work, self.arrive)
        self._painted = ()

    def arrive(self, results: Items) -> None:
        """Put results into the state, unless a newer one was set while the work ran."""
        state = self.state
        if result_of(state, self.result) is not self._result_before:
            return
        if state.fit is not self._fit_before:
            results = results.copy()
            results.pop("fit", None)
        self._result_before = results.get(self.result, self._result_before)
        self._fit_before = results.get("fit", self._fit_before)
        state._deliver(**results)

    def showing(self, text: str, figure: Any) -> Action:
        """Return the action that fills a panel's `summary` and `view`."""

        def show() -> None:
            self.summary.value = text
            self.view.show(figure)

        return show

    def live(self, action: Action) -> Action:
        """Wrap the display of a partial result."""

        def show() -> None:
            C.reveal(self.body, True)
            self.body.remove_class("rp-stale")
            action()

        return show

    def refresh(self) -> None:
        """Enable the button, mark a stale result, and draw a new one."""
        state, watched = self.state, self.watched()
        reason = self.missing()
        self.button.disabled = self.busy or bool(reason)
        stale = self.result in state.stale and not self.busy
        step = reason or f"Press {self.verb} again."
        notes = [f"This result is stale: its inputs have changed. {step}"] * stale
        notes += [
            f"The {tab} tab has an error, so its last valid entries are in use."
            for tab in state._drafts
        ]
        self.say(" ".join(notes), "notice", self.notice)
        self.say(
            (reason or self.invitation) * (watched is None and not self.busy), "hint", self.hint
        )
        if self.busy:
            return
        (self.body.add_class if stale else self.body.remove_class)("rp-stale")
        C.reveal(self.body, watched is not None)
        if watched is None:
            return
        same = len(watched) == len(self._painted) and all(map(operator.is_, watched, self._painted))
        if not same:
            self._painted = watched
            self.painter.start(lambda _: self.picture(*watched), lambda show: show())
