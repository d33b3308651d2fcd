"""What perfect data could tell."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from nbrandparam._display import Paragraph, Summary, Tabled, joined


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability(Tabled):
    """Local structural identifiability, from `identifiability`.

    Attributes
    ----------
    identifiable, unidentifiable, undetermined : tuple of str
        Parameters; or with a population, its estimated quantities. Each is in one of these.
    combinations : tuple of str
        Expressions in the unidentifiable ones that can be told, such as ``"b*c"``.
    enough_to_know : tuple of str
        Knowing any one of these would make the rest identifiable.
    enough_to_measure : tuple of str
        So would measuring any one of these states.
    mirror : tuple of str
        The parameters that differ in a second, distant solution, if one was found.
    method : str
        How the verdicts were reached.
    notes : tuple of str
        What was assumed, and why anything is undetermined.
    """

    identifiable: tuple[str, ...]
    unidentifiable: tuple[str, ...]
    undetermined: tuple[str, ...]
    combinations: tuple[str, ...]
    enough_to_know: tuple[str, ...]
    enough_to_measure: tuple[str, ...]
    mirror: tuple[str, ...]
    method: str
    notes: tuple[str, ...]
    _data: str  # Such as "snapshots".
    _freedom: int  # How many values would have to be known.

    def table(self) -> pd.DataFrame:
        """Return each verdict."""
        kinds = ("identifiable", "unidentifiable", "undetermined")
        verdicts = {name: kind for kind in kinds for name in getattr(self, kind)}
        return pd.DataFrame({"verdict": verdicts}, dtype=str).rename_axis("name")

    def _remedies(self) -> list[str]:
        ways = [
            f"{verb} {' or '.join(names)}"
            for verb, names in (("know", self.enough_to_know), ("measure", self.enough_to_measure))
            if names
        ]
        sentences = [f"It would be enough to {'; or to '.join(ways)}."] if ways else []
        if self._freedom > 1:
            sentences.insert(0, f"{self._freedom} of them would have to be known.")
        return sentences

    def _summary(self) -> Summary:
        paragraphs = []
        if self.unidentifiable:
            lead = f"Even perfect data could not tell {joined(self.unidentifiable)}."
            sentences = [f"Of these, {told(self)}.", *self._remedies()]
            paragraphs.append(Paragraph(lead, " ".join(sentences), "warning"))
        if self.undetermined:
            paragraphs.append(
                Paragraph("Undetermined:", f"{joined(self.undetermined)}.", "warning")
            )
        if self.identifiable:
            paragraphs.append(Paragraph("Identifiable:", f"{joined(self.identifiable)}."))
        local = "This is a local result: distant values might give the same curves."
        if self.mirror:
            local = (
                f"This is a local result. A mirror solution, with other values of "
                f"{joined(self.mirror)}, gives an individual the same curves."
            )
        title = f"What perfect {self._data} could tell"
        return Summary(title, notes=[local, *self.notes, self.method], paragraphs=paragraphs)


def told(result: Identifiability) -> str:
    """Say what can be told of the unidentifiable ones."""
    simple = [text.replace("*", "·").replace("^2", "²") for text in result.combinations]
    others = len(result.unidentifiable) - result._freedom - len(simple)  # noqa: SLF001
    if others > 0:
        simple.append(
            f"{others} {'combination' if others == 1 else 'combinations'} of no simple form"
        )
    return f"only {joined(simple)} can be told" if simple else "nothing can be told"
