"""Small building blocks of panels, and the reading of what is typed into them."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import ipywidgets as W
import numpy as np

from nbrandparam._display import escape
from nbrandparam._errors import InputError, shown


def styled(widget: Any, *names: str) -> Any:
    """Add classes of panels/style.css."""
    for name in names:
        widget.add_class(f"rp-{name}")
    return widget


def sized(widget: Any, width: int) -> Any:
    """Give a widget a width in pixels."""
    widget.layout.width = f"{width}px"
    return widget


def mark(widget: W.DOMWidget, name: str, applies: object) -> None:
    """Give a widget a class of panels/style.css, or take it away."""
    if applies:
        widget.add_class(f"rp-{name}")
    else:
        widget.remove_class(f"rp-{name}")


def reveal(widget: Any, visible: object) -> None:
    """Show or hide a widget."""
    mark(widget, "hidden", not visible)


def markup(text: object, kind: str) -> str:
    """Wrap plain text, which may be a user's, in an element of a class."""
    return (
        f"<div class='rp-{kind}' title='{escape(text) * (kind == 'caption')}'>{escape(text)}</div>"
    )


def caption(text: object, width: int | None = None) -> W.HTML:
    """Return a small label. Unlike a description, it never reads its text as mathematics."""
    label = W.HTML(markup(text, "caption"))
    return sized(label, width) if width else label


def heading(text: str) -> W.HTML:
    """Return a section's heading."""
    return W.HTML(markup(text, "heading"))


def field(label: str, control: Any, width: int = 130) -> W.VBox:
    """Put a label above a control."""
    control.tooltip = control.tooltip or label
    return sized(styled(W.VBox([caption(label), control]), "field"), width)


def row(*children: Any) -> W.HBox:
    """Arrange controls in a row that wraps."""
    return styled(W.HBox(children), "row")


def line(*children: Any) -> W.HBox:
    """Arrange controls in one line of a table."""
    return styled(W.HBox(children), "line")


def stack(*children: Any) -> W.VBox:
    """Arrange widgets in a column."""
    return styled(W.VBox(children), "stack")


def text(value: str = "", placeholder: str = "", tooltip: str | None = None) -> W.Text:
    """Return a box that reports when the user has finished typing."""
    return W.Text(
        value, placeholder=placeholder or "\u200b", continuous_update=False, tooltip=tooltip
    )


def button(label: str, action: Callable[..., None], primary: bool = False) -> W.Button:
    """Return a button."""
    made = W.Button(description=label, button_style="primary" if primary else "")
    made.on_click(action)
    return made


def checkbox(label: str = "", value: bool = False) -> W.Checkbox:
    """Return a checkbox without the usual indent."""
    return W.Checkbox(value, description=label, indent=False, layout=W.Layout(width="auto"))


def levels() -> W.Dropdown:
    """Return a choice of confidence levels."""
    return W.Dropdown(options=[(f"{x:.0%}", x) for x in (0.68, 0.9, 0.95, 0.99)], value=0.95)


def folded(title: str, content: Any) -> W.Accordion:
    """Hide something that few need behind a title."""
    return W.Accordion([content], titles=[title])


def on_change(action: Callable[..., None], *controls: Any) -> None:
    """Call `action` when any control's value changes."""
    for control in controls:
        control.observe(action, "value")


def offer(control: Any, options: Sequence[Any], value: Any) -> None:
    """Replace a dropdown's choices, and choose `value` or else the first."""
    values = [option[1] if isinstance(option, tuple) else option for option in options]
    if tuple(control.options) != tuple(options):
        control.options = options
    control.value = value if value in values else next(iter(values), None)


def dispose(widget: Any) -> None:
    """Close a widget with all inside it. Jupyter otherwise keeps them until the kernel ends."""
    for child in getattr(widget, "children", ()):
        dispose(child)
    parts = [getattr(widget, name, None) for name in ("layout", "style")]
    for part in (widget, *parts):
        if isinstance(part, W.Widget):
            W.Widget.close(part)


def refill(box: W.Box, children: Sequence[Any]) -> None:
    """Replace a box's children, and close those that are gone."""
    gone = [child for child in box.children if child not in children]
    box.children = tuple(children)
    for child in gone:
        dispose(child)


class Quiet:
    """Tells a change made by the code from one made by the user."""

    depth = 0

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        """Ignore changes of controls within this block."""
        self.depth += 1
        try:
            yield
        finally:
            self.depth -= 1

    def unless(self, action: Callable[[], None]) -> Callable[..., None]:
        """Wrap an action so that it runs only for the user's changes."""

        @functools.wraps(action)
        def wrapped(*_: Any) -> None:
            if not self.depth:
                with self():
                    action()

        return wrapped


def number_text(value: float | None) -> str:
    """Write a number so that it reads back exactly."""
    return "" if value is None else repr(float(value)).removesuffix(".0")


def read_number(typed: str, what: str) -> float:
    """Read one finite number."""
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(typed.strip().replace("−", "-"))):
            return value
    raise InputError(f"{what} must be a number, such as 0.5 or 1e-9, but is {shown(typed)}.")


def read_count(typed: str, what: str) -> int:
    """Read a count or a seed. The engine names its limits."""
    if not (value := read_number(typed, what)).is_integer():
        raise InputError(f"{what} must be a whole number, but is {shown(typed)}.")
    return int(value)


def read_optional(typed: str, what: str) -> float | None:
    """Read a number, or None from an empty box."""
    return read_number(typed, what) if typed.strip() else None


def read_times(typed: str) -> list[float]:
    """Read "0, 2, 4", or a range with its step as "0:14:2"."""
    times: list[float] = []
    for part in re.split(r"[,;\s]+", re.sub(r"\s*:\s*", ":", typed.strip(" ,;"))):
        numbers = [read_number(piece, "A time") for piece in part.split(":")]
        if len(numbers) == 1:
            times += numbers
            continue
        first, last, step = [*numbers, 1.0][:3]
        if len(numbers) > 3 or step <= 0 or not 0 <= (last - first) / step <= 10_000:
            raise InputError(f"Write a range of times as first:last:step, not {shown(part)}.")
        steps = np.arange(math.floor((last - first) / step + 1e-9) + 1)
        times += [float(f"{first + step * k:.12g}") for k in steps]
    return times


def read_assignments(typed: str, example: str) -> dict[str, str]:
    """Read "a = ...; b = ..." into the text of each right-hand side."""
    pairs = [part.split("=", 1) for part in re.split(r"[;\n]", typed) if part.strip()]
    if not all(len(pair) == 2 and pair[0].strip() for pair in pairs):
        raise InputError(f"Expected something like {example!r}, but got {shown(typed)}.")
    return {name.strip(): value.strip() for name, value in pairs}


def read_conditions(typed: str) -> dict[str, list[Any]]:
    """Read "dose = 0, 1; line = A, B" as every combination, in the form `simulate` takes."""

    def level(word: str) -> float | str:
        try:
            return read_number(word, "")
        except InputError:
            return word.strip()

    given = read_assignments(typed, "dose = 0, 1, 10")
    combinations = list(
        itertools.product(*([level(w) for w in v.split(",")] for v in given.values()))
    )
    return {name: [values[i] for values in combinations] for i, name in enumerate(given)}
