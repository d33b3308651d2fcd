"""A model that knows what its parameters mean, and can be fitted to a table as that is named."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._display import Shown, Summary, summary_of
from nbrandparam._errors import InputError, listing, require_name
from nbrandparam.analysis.library.sketch import sketch
from nbrandparam.data import Data
from nbrandparam.data.dataset import renamed
from nbrandparam.model import Model
from nbrandparam.model.model import model_options

ADDED, RELATIVE = "eps", "eps_rel"  # Every template has both noises, and `suggest` chooses.
SIZE = "size"  # Of a negative binomial, where the values are counts.
_NOISY = f"observe y = x * (1 + {RELATIVE}) + {ADDED}"
_COUNTED = {
    "Poisson": "observe y ~ Poisson(x)",
    "NegativeBinomial": f"observe y ~ NegativeBinomial(x, {SIZE})",
}
_SINCE = re.compile(r"\(t - (-?[\d.]+(?:e[-+]?\d+)?)\)")


class Meaning(NamedTuple):
    """One parameter. In its `units`, y is the measurement's unit."""

    words: str
    units: str
    example: float  # For the sketch, which runs from time 0 to 10.
    varies: bool = True  # Whether it may differ between individuals, unless told otherwise.
    signed: bool = False
    plateau: bool = False  # Whether it is a level that the curve only approaches.


@dataclass(frozen=True)
class Card:
    """All that is known of a template."""

    name: str
    sentence: str
    body: str  # The equations up to x, the true value of what is measured.
    meanings: Mapping[str, Meaning]
    dosed: str = ""  # The equations for a table of doses, which go to the first state.
    larger: tuple[str, str] | None = None  # Of two mirror images, the one with this above that.
    any_origin: bool = False  # Whether its curves are the same, wherever time is counted from.

    def text(self, dosed: bool = False) -> str:
        """Return the model's text."""
        body = self.dosed if dosed else self.body
        return f"{body}\n{_NOISY}"


class Template(Model):
    """A model of `library`: an ordinary `Model`, which also shows what its parameters mean."""

    def __init__(self, card: Card, text: str | None = None) -> None:
        super().__init__(card.text() if text is None else text)
        self._card = card

    def _summary(self) -> Summary:
        card = self._card
        rows = {name: meaning[:2] for name, meaning in card.meanings.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["meaning", "units"])
        notes = [card.sentence]
        if ADDED in self.parameters:
            notes.append(f"{ADDED} is noise that adds, and {RELATIVE} noise in proportion.")
        own = {"title": card.name, "table": table.rename_axis("parameter"), "facts": ()}
        return dataclasses.replace(super()._summary(), notes=notes, **own)  # type: ignore[arg-type]

    def _repr_html_(self) -> str:
        return super()._repr_html_() + sketch_of(self)


def card_of(model: Model) -> Card | None:
    """Return what is known of a model that came from the library."""
    return model._card if isinstance(model, Template) else None  # noqa: SLF001


def as_template(model: Model, like: Template) -> Model:
    """Give a model a template's meanings, if it has the same parameters and no options."""
    card = card_of(like)
    assert card is not None
    own = set(model.parameters) - set(model.defaults) - {ADDED, RELATIVE, SIZE}
    fits = model.text and own == set(card.meanings) and not model_options(model)
    return Template(card, model.text) if fits else model


def counted(model: Model, family: str) -> Model:
    """Return a template whose values are counts; any other model as it is."""
    card, text = card_of(model), model.text or ""
    ending = next((line for line in (_NOISY, *_COUNTED.values()) if text.endswith(line)), None)
    if card is None or ending is None:
        return model
    return Template(card, text.removesuffix(ending) + _COUNTED[family])


def from_first_time(model: Model, data: Data) -> Model:
    """Count a template's time from the first measurement, if 0 lies far outside the data.

    A size at time 0 would then say little, and would depend almost wholly on the rate.
    """
    card, first, last = card_of(model), float(data.times.min()), float(data.times.max())
    far = max(first, -last) > (last - first) / 2
    if card is None or not card.any_origin or not far or origin_of(model) or not model.text:
        return model
    return Template(card, re.sub(r"\bt\b", f"(t - {repr(first).removesuffix('.0')})", model.text))


def origin_of(model: Model) -> float:
    """Return the time that a template counts from."""
    found = _SINCE.search(model.text or "") if card_of(model) else None
    return float(found[1]) if found else 0.0


def sketch_of(template: Template) -> str:
    """Return a typical curve, as SVG."""
    card = card_of(template)
    assert card is not None
    values = {name: meaning.example for name, meaning in card.meanings.items()}
    return sketch(Template(card), values, np.linspace(0, 10, 41))


class Library(Shown, Mapping[str, Template]):
    """Ready-made models by name, such as ``rp.library["logistic"]``. Print it to see them all.

    Each is an ordinary `Model` with the output ``y``. Shown in a notebook, it has a sketch and the
    meaning and units of its parameters. `analyse` takes the names.
    """

    def __init__(self, cards: list[Card]) -> None:
        self._cards = {card.name: card for card in cards}

    def __getitem__(self, name: str) -> Template:
        try:
            return Template(self._cards[require_name(name, self._cards, "in rp.library")])
        except InputError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._cards)

    def __len__(self) -> int:
        return len(self._cards)

    def _summary(self) -> Summary:
        sentences = pd.Series(
            {name: summary_of(self[name]).notes[0] for name in self}, name="model"
        )
        return Summary("Model templates", table=sentences.rename_axis("name").to_frame())


def adapted(model: Model, data: Data) -> tuple[Model, Data]:
    """Make a model's outputs, its Dose and its dosed state agree with the data's names."""
    names = {}
    if len(data.outputs) == len(model.outputs) == 1 and data.outputs != model.outputs:
        names[data.outputs[0]] = model.outputs[0]
    card = card_of(model)
    if card is None:
        return model, renamed(data, names) if names else data
    if not set(names.values() or data.outputs) <= set(model.outputs):
        raise InputError(
            f"The {card.name} model has one output, but the data have "
            f"{listing(data.outputs)}. Read one of them, or write the equations."
        )
    states = [] if data.doses is None else list(filter(None, pd.unique(data.doses["state"])))
    if len(states) > 1 and card.dosed and set(states) <= set(Model(card.text(dosed=True)).states):
        model = Template(card, card.text(dosed=True))
    elif states:
        if not card.dosed or len(states) > 1 or not states[0].isidentifier():
            raise InputError(
                f"The data have doses into {listing(states)}, which the {card.name} model cannot "
                "take. Choose a model of compartments, or write the equations."
            )
        text = card.text(dosed=True)
        first = Model(text).states[0]
        if states[0] != first and re.search(rf"\b{states[0]}\b", text):
            raise InputError(
                f"The {card.name} model gives its doses to {first!r}, but the data give them to "
                f"{states[0]!r}. Choose another model, or read the doses as {first!r}'s."
            )
        model = Template(card, re.sub(rf"\b{first}\b", states[0], text))
    for name in model.defaults:
        alike = [c for c in data.conditions if re.match(rf"{name}(?![^\W_])", c, re.IGNORECASE)]
        if name not in data.conditions and len(alike) == 1:
            names[alike[0]] = name
    return model, renamed(data, names) if names else data
