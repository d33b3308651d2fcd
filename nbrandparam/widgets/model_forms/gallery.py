"""The templates as sketches to choose from."""

from __future__ import annotations

import functools
from collections.abc import Callable

import ipywidgets as W

from nbrandparam._display import summary_of
from nbrandparam.analysis.library import library
from nbrandparam.analysis.library.template import sketch_of
from nbrandparam.widgets.parts import controls as C


@functools.cache
def sketches() -> dict[str, str]:
    """Draw every template. That takes a second or two, so it belongs on a worker."""
    return {name: sketch_of(template) for name, template in library.items()}


class Gallery(W.HBox):
    """A sketch and a toggle for each template. It has none until it is filled."""

    def __init__(self, changed: Callable[..., None]) -> None:
        super().__init__([C.caption("Drawing the models…")])
        C.styled(self, "row")
        self.changed = changed
        self.toggles: dict[str, W.ToggleButton] = {}
        self._wanted: list[str] = []  # Until it is filled.

    def fill(self, pictures: dict[str, str]) -> None:
        """Make the cards."""
        cards = []
        for name, picture in pictures.items():
            sentence = summary_of(library[name]).notes[0]
            self.toggles[name] = W.ToggleButton(
                name in self._wanted, description=name, tooltip=sentence
            )
            cards.append(C.styled(W.VBox([W.HTML(picture), self.toggles[name]]), "template"))
        C.on_change(self.changed, *self.toggles.values())
        C.refill(self, cards)

    def choose(self, names: list[str]) -> None:
        """Switch on these templates, and no others."""
        self._wanted = [name for name in names if name in library]
        for name, toggle in self.toggles.items():
            toggle.value = name in names

    @property
    def chosen(self) -> list[str]:
        """The names that are switched on."""
        return (
            [name for name, toggle in self.toggles.items() if toggle.value]
            if self.toggles
            else self._wanted
        )
