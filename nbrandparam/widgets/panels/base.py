"""What all panels share: messages, a progress bar with Cancel, and the marking of stale results."""

from __future__ import annotations

import logging
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar, TypeVarTuple

import ipywidgets as W

from nbrandparam._display import STYLE, Shown, Summary, escape, summary_of
from nbrandparam._errors import InputError
from nbrandparam._progress import Pace
from nbrandparam.faces import WORKBENCH
from nbrandparam.widgets.background.jobs import Job, Worker
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.parts.access import Access
from nbrandparam.widgets.state.items import Items, ResultName
from nbrandparam.widgets.state.snapshot import Entries
from nbrandparam.widgets.state.staleness import was_stopped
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
    return summary.reworded(WORKBENCH.reworded).html(False, MOST_WARNINGS)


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
        # A question has buttons of its own, so that a double click cannot answer it.
        self.yes_button = C.button("", lambda _: self._agree())
        self.no_button = C.button("Leave it as it is", self.action(lambda: None))
        self._answers = C.row(self.yes_button, self.no_button)
        self._question: tuple[int, Action] | None = None  # With the revision that it is about.
        self._era = state._era  # Of the message.
        for widget in (self.message, self.notice, self.hint, self.progress, self._answers):
            C.reveal(widget, False)
        sheet = C.styled(W.HTML(f"<style>{STYLE}{_CSS}</style>"), "hidden")
        with self.quiet():
            own = self.build()
            own.insert(own.index(self.message) + 1, self._answers)
            self.children = (sheet, C.styled(Access(), "hidden"), *own)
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
                is_outdated = self._era != self.state._era and self.tab not in self.state._drafts
                if is_outdated or (self._question and self._question[0] != self.state._revision):
                    self.say("")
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
        if where is None:
            where, self._question, self._era = self.message, None, self.state._era
            C.reveal(self._answers, False)
        first, _, quote = WORKBENCH.reworded(text).partition("\n")
        quoted = f"<pre>{escape(quote)}</pre>" * bool(quote)
        where.value = f"<div class='rp-{kind}'>{escape(first)}{quoted}</div>" * bool(text)
        C.reveal(where, text)

    def ask(self, needed: object, warning: str, label: str, work: Action) -> None:
        """Do some work. If a question is `needed`, wait until the button `label` is pressed."""
        if not needed:
            work()
            return
        self.say(warning, "notice")
        self._question, self.yes_button.description = (self.state._revision, work), label
        C.reveal(self._answers, True)

    def _agree(self) -> None:
        if self._question and self._question[0] == self.state._revision:
            self.action(self._question[1])()

    def drafts_elsewhere(self) -> list[str]:
        """Say which other tabs have entries that are not in use."""
        return [
            f"The {tab} tab has an error, so its last valid entries are in use."
            for tab in sorted(self.state._drafts - {self.tab})
        ]

    def fail(self, error: Exception) -> None:
        """Show an error in plain words."""
        text = str(error)
        if not isinstance(error, InputError):
            logging.getLogger("nbrandparam").debug("Unexpected error", exc_info=error)
            text = f"Something unexpected went wrong ({type(error).__name__}): {text[:600]}"
        self.say(text, "error")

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
        earlier = None if self.result in state.stale else self._result_before
        if was_stopped(results.get(self.result)) and not (earlier is None or was_stopped(earlier)):
            self.say("It was stopped, so the earlier result stays.", "notice")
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
        notes += self.drafts_elsewhere()
        self.say(" ".join(notes), "notice", self.notice)
        self.say(
            (reason or self.invitation) * (watched is None and not self.busy), "hint", self.hint
        )
        if self.busy:
            return
        C.mark(self.body, "stale", stale)
        C.reveal(self.body, watched is not None)
        if watched is None:
            return
        same = len(watched) == len(self._painted) and all(map(operator.is_, watched, self._painted))
        if not same:
            self._painted = watched
            self.painter.start(lambda _: self.picture(*watched), lambda show: show())
