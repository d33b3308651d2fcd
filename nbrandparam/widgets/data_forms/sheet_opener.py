"""The Start tab's first step: a file, its tables, and the reading that the user confirms."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import ipywidgets as W

from nbrandparam.data.guessing import guess_reading
from nbrandparam.data.reading.choices import Arguments, Choices, Role
from nbrandparam.data.reading.files import Place, options_of, places_of
from nbrandparam.data.reading.reading import Reading
from nbrandparam.data.tables.reading import File
from nbrandparam.widgets.data_forms.reading_options import ReadingOptions
from nbrandparam.widgets.data_forms.sheet_preview import Respond, SheetPreview
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.parts.upload import FileChooser
from nbrandparam.widgets.state.reading import OpenFile

MOST_PLACES = 100


class Guess(NamedTuple):
    """A file's cells, their reading, and the same as the Workbench keeps it."""

    cells: File
    places: list[Place]
    reading: Reading
    opened: OpenFile


class SheetOpener(W.VBox):
    """Holds all that was said of a file. `changed` is to call `work`, and then `show`."""

    def __init__(self, changed: Callable[[], None], respond: Respond, tab: str) -> None:
        self._changed, self._tab = changed, tab
        self._guess: Guess | None = None
        self.files = FileChooser(respond(self._new_file))
        self.options = ReadingOptions(respond(self._new_options))
        self.which = W.SelectMultiple(rows=4, tooltip="With Ctrl or Cmd, choose several to compare")
        self._which_field = C.field("sheets and tables (Ctrl-click for several)", self.which, 360)
        self.preview = SheetPreview(changed, respond)
        super().__init__([self.files, self.options, self._which_field, self.preview])
        C.styled(self, "stack")
        C.on_change(respond(self._new_tables), self.which)
        self.hide()

    def hide(self) -> None:
        """Forget the last file's cells."""
        self._guess = None
        C.reveal(self._which_field, False)
        C.reveal(self.preview, False)

    def _new_file(self) -> None:
        if self.files.file:
            self.options.belong_to(self.files.file.name)
        self.preview.choices = Choices()
        self.hide()
        self._changed()

    def _new_options(self) -> None:
        given, old = self.options.read(), self._guess.opened.options if self._guess else {}
        if any(given.get(name) != old.get(name) for name in ("header", "delimiter")) or given.get(
            "sheet"
        ) not in (None, old.get("sheet")):
            self.preview.choices = Choices()  # These make another table.
        self._guess = None
        self._changed()

    def _new_tables(self) -> None:
        if self._guess and self.which.value:
            places = [self._guess.places[i] for i in sorted(self.which.value)]
            self.options.boxes["sheet"].value = ""
            self.preview.choices = Choices(options_of(self._guess.cells, places))
            self._changed()

    def work(self) -> Callable[[], Guess] | None:
        """Read the controls, and return the slow part, for any thread."""
        if (file := self.files.file) is None:
            return None
        choices, known = self.preview.choices, self._guess and self._guess.cells
        whole = dataclasses.replace(choices, arguments=choices.arguments | self.options.read())

        def guess() -> Guess:
            cells, reading = guess_reading(known or file.content, whole, file.name)
            assert isinstance(cells, File)
            own = {k: v for k, v in reading.options.items() if k in ("origin", "date_format")}
            table = dataclasses.replace(
                reading.table, options=dataclasses.replace(reading.table.options, **own)
            )
            opened = OpenFile(file, table, reading.options).choosing(
                reading.arguments, self._tab, reading.notes, choices
            )
            return Guess(cells, places_of(cells)[:MOST_PLACES], reading, opened)

        return guess

    def show(self, guess: Guess) -> None:
        """Fill the controls."""
        self._guess, options = guess, guess.reading.options
        self.which.value = ()  # The browser cannot keep a choice beyond the new options.
        self.which.options = [(place.label, i) for i, place in enumerate(guess.places)]
        self.which.value = [
            i for i, place in enumerate(guess.places) if _is_chosen(place, options, guess)
        ]
        self.which.rows = min(len(guess.places), 6)
        C.reveal(self._which_field, len(guess.places) > 1)
        C.reveal(self.preview, True)
        self.preview.show(guess.reading)

    def restore(self, opened: OpenFile) -> None:
        """Show a reading that was saved. An older one has only its arguments."""
        self.hide()
        self.files.follow(opened.file)
        self.options.belong_to(opened.file.name)
        self.options.show({k: v for k, v in opened.options.items() if k != "sheet"})
        tables = {k: v for k, v in opened.options.items() if k in ("sheet", "table")}
        stated = {"subject": False, "conditions": []} | opened.arguments | tables
        choices = opened.choices or Choices(stated)
        self.preview.choices = choices.answered(tables)
        guess = self.work()
        assert guess is not None
        self.show(guess())

    def levels(self) -> list[str] | None:
        """Return the batches, if the user has overruled which columns those are."""
        is_chosen = {Role.BATCH, Role.GROUP} & set(self.preview.choices.roles.values())
        return self._guess.reading.having(Role.BATCH) if is_chosen and self._guess else None


def _is_chosen(place: Place, options: Arguments, guess: Guess) -> bool:
    table, several = guess.reading.table, options.get("table")
    if isinstance(several, list):
        return place.sheet in several or (place.sheet == table.sheet and place.number in several)
    return place.sheet == table.sheet and place.number in (None, table.number)
