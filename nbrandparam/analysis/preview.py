"""What can be shown of an analysis before it has been checked."""

from __future__ import annotations

from typing import NamedTuple

from nbrandparam._display import Summary
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.fit.result import Fit


class Preview(NamedTuple):
    """The best model so far, with its groups once they have been fitted."""

    name: str
    fit: Fit
    differences: Differences | None = None

    @property
    def caption(self) -> str:
        """A warning that says what it is."""
        model = "the model" if self.name == "given" else f"the {self.name} model"
        return f"Preliminary: a first fit of {model}. The checks are running, and may change it."

    def _repr_html_(self) -> str:
        from nbrandparam import plots

        picture = plots.picture_of(plots.preview_figure(self), narrow=True)
        return Summary("", warnings=[self.caption]).html() + picture.html()
