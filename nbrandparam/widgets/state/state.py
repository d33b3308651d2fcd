"""The analysis that all panels share, which Python can read, set and observe."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias, TypedDict, TypeVar, Unpack, cast

import traitlets

from nbrandparam._display import Shown
from nbrandparam._errors import InputError, require_type, shown
from nbrandparam.analysis.result import Analysis
from nbrandparam.data import Data
from nbrandparam.data.dataset import described_as
from nbrandparam.data.fingerprint import fingerprint_of
from nbrandparam.inference.check.result import Check
from nbrandparam.inference.compare.result import Comparison
from nbrandparam.inference.fit.result import Fit, asked_problem
from nbrandparam.inference.individuals.result import Individuals
from nbrandparam.inference.information.result import Information
from nbrandparam.inference.joint.result import JointProfile
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profile.result import Profiles
from nbrandparam.inference.sample.result import Posterior
from nbrandparam.inference.setup import Options, setup_of
from nbrandparam.inference.study.result import Study, ledger_of
from nbrandparam.inference.variability.result import Variability
from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.model.system import System
from nbrandparam.population import Mixture
from nbrandparam.population.population import Population, as_population
from nbrandparam.widgets.background.jobs import Mailbox
from nbrandparam.widgets.state.items import (
    INPUTS,
    KINDS,
    RESULTS,
    AnyResult,
    Items,
    OfAFit,
    ResultName,
    cleared,
    first_of_each_kind,
    only,
)
from nbrandparam.widgets.state.reading import OpenFile
from nbrandparam.widgets.state.record import Record
from nbrandparam.widgets.state.snapshot import Snapshot
from nbrandparam.widgets.state.staleness import is_fresh, was_stopped, without_priors

SURROGATE: Options = {
    "method": "auto",
    "moments": "taylor",
    "density": "auto",
    "split": {},
    "scale": "linear",
}
MOST_FITS = 20

T = TypeVar("T")
# A trait's two types are what it gives and what it takes. The traits themselves take anything,
# so that `_check_kind` can refuse a wrong value in this package's own words.
_Trait: TypeAlias = "traitlets.TraitType[T | None, T | None]"
_PopulationTrait: TypeAlias = (
    "traitlets.TraitType[Population | None, Mapping[str, Any] | Mixture | None]"
)


class OptionChanges(TypedDict, total=False):
    """Some of a problem's `Options`."""

    method: str
    moments: str
    density: str
    split: dict[str, int]
    scale: str | dict[str, str]


class Truth(NamedTuple):
    """The values behind simulated data. They hold only for this system and these data."""

    system: System
    data: Data
    values: Mapping[str, float]


class Aside(NamedTuple):
    """The whole state before a step that replaced it, and what that step did."""

    words: str
    snapshot: Snapshot


class State(traitlets.HasTraits):
    """Inputs, the problem that they make, and results. Each is None until there is one."""

    model: _Trait[Model] = traitlets.Any(None)
    population: _PopulationTrait = traitlets.Any(None)
    data: _Trait[Data] = traitlets.Any(None)
    problem: _Trait[Problem] = traitlets.Any(None)
    fit: _Trait[Fit] = traitlets.Any(None)
    variability: _Trait[Variability] = traitlets.Any(None)
    individuals: _Trait[Individuals] = traitlets.Any(None)
    profiles: _Trait[Profiles] = traitlets.Any(None)
    joint_profile: _Trait[JointProfile] = traitlets.Any(None)
    information: _Trait[Information] = traitlets.Any(None)
    posterior: _Trait[Posterior] = traitlets.Any(None)
    check: _Trait[Check] = traitlets.Any(None)
    study: _Trait[Study] = traitlets.Any(None)
    analysis: _Trait[Analysis] = traitlets.Any(None)
    _revision = traitlets.Int(0)  # Goes up once after each consistent set of changes.

    def _begin(self) -> None:
        self._mailbox, self._record = Mailbox(), Record(self)
        self._surrogate = SURROGATE.copy()
        self._truth: Truth | None = None
        self._fits: dict[str, Fit] = {}
        self._trouble = ""  # Why the inputs make no problem.
        self._drafts: set[str] = set()  # Panels whose entries are not in the state.
        self._reading: OpenFile | None = None  # The last file that gave data,
        self._read: Data | None = None  # those data,
        self._renamed: Data | None = None  # and the same under a template's names.
        self._adapted: tuple[str, Data] | None = None  # The last of those, by its source's digest.
        self._redesigned: Study | None = None  # A study whose designs have been edited since.
        self._aside: Aside | None = None
        self._era = 0  # Goes up when the work starts afresh, which outdates every message.
        self._depth = self._count = 0

    @traitlets.validate(*KINDS)
    def _check_kind(self, proposal: traitlets.Bunch) -> object:
        name, value = proposal["trait"].name, proposal["value"]
        if value is None:
            return None
        return (
            as_population(value) if name == "population" else require_type(value, KINDS[name], name)
        )

    @traitlets.observe(*KINDS)
    def _follow(self, change: traitlets.Bunch) -> None:
        """Make the rest agree with something that was set from Python."""
        with self._mailbox.lock:
            if not self._depth:
                self._adopt(cast(Items, {change["name"]: change["new"]}))

    @contextlib.contextmanager
    def _changing(self) -> Iterator[None]:
        with self._mailbox.lock:
            self._depth += 1
            try:
                yield
            finally:
                self._depth -= 1
            if not self._depth:
                self._revision += 1

    def _adopt(self, items: Items) -> None:
        """Take inputs or results, and for a result also the fit and problem that it rests on."""
        items = items.copy()
        for item in list(items.values()):
            if isinstance(item, OfAFit):
                items.setdefault("fit", item.fit)
        for item in list(items.values()):
            if isinstance(item, Fit | Information | Check):
                items.setdefault(
                    "problem", asked_problem(item) if isinstance(item, Fit) else item.problem
                )
        problem = items.get("problem")
        with self._changing():
            if problem is not None:
                items["model"], items["population"] = problem.model, problem.population
                items["data"] = problem.data
                self._surrogate, self._trouble = setup_of(problem).options.copy(), ""
                self._truth = Truth(system_of(problem.model), problem.data, problem.truth)
            elif "problem" in items:
                items = cleared(INPUTS) | items
            self._deliver(**items)
            if problem is None and set(items) & set(INPUTS):
                self._rebuild()

    def _take(self, saved: object) -> None:
        """Replace the whole state by a saved object, or a dict of them."""
        if isinstance(saved, Comparison):
            saved = {"fit": saved.fits[saved.best], **saved.fits}
        named: dict[str, Any] = saved if type(saved) is dict else {"": saved}
        listed = [as_population(v) if k == "population" else v for k, v in named.items()]
        for name, item in zip(named, listed, strict=True):
            if not isinstance(item, Shown):
                raise InputError(f"The Workbench cannot use {name or 'this'}: {shown(item)}.")
        items = first_of_each_kind(listed)
        if not items:
            raise InputError(
                f"The Workbench cannot show a {type(listed[0] if listed else saved).__name__}."
            )
        if (study := items.get("study")) is not None and len(items) == 1:
            items |= {"model": study.model, "population": study.population}
            self._surrogate = cast(Options, dict(ledger_of(study).options))
        with self._changing():
            self._deliver(**cleared(KINDS))
            self._fits, self._count = {}, 0
            fits = [item for item in listed if isinstance(item, Fit)]
            for fit in reversed(dict.fromkeys(fits[::-1])):
                self._deliver(fit=fit)
            # With inputs of its own, a file's results may be stale, and must not replace them.
            own = only(items, [*INPUTS, "problem"])
            self._adopt(own or items)
            self._deliver(**only(items, RESULTS))

    def _take_file(self, reading: OpenFile, data: Data) -> None:
        """Use the data that a file gave.

        The model of an answer was made for that answer's data. So another file starts afresh, and
        with another reading of the same file, that model is kept only while it can be used.
        """
        with self._changing():
            old, answer = self._reading, self.analysis
            is_answers = answer is not None and self.population in (
                None,
                answer.fit.problem.population,
            )
            if old is not None and old.file.name != reading.file.name:
                self._era += 1
                if is_answers and not self._drafts - {"Data"}:
                    self._put_aside(f"The analysis of {old.file.name} was put aside.")
                    self._deliver(**cleared(KINDS))
                    self._fits, self._count, self._surrogate = {}, 0, SURROGATE.copy()
                    answer = self._adapted = None
            self._reading, self._read, self._renamed = reading, data, None
            if self._adapted and self._adapted[0] == fingerprint_of(data) and is_answers:
                data = self._renamed = described_as(self._adapted[1], data)
            items: Items = {"data": data}
            if answer is not None and self.model is None and self._renamed is not None:
                items["model"] = answer.fit.problem.model
                items["population"] = answer.fit.problem.population
            self._adopt(items)
            if answer is not None and is_answers and self._trouble:
                self._adopt({"model": None, "population": None})

    def _take_answer(self, answer: Analysis, data: Data) -> None:
        """Use an analysis of some data, with the model that it chose."""
        with self._changing():
            if data is not self._read:
                self._reading, self._read = None, data
            self._renamed = answer.fit.problem.data
            self._adapted = fingerprint_of(data), self._renamed
            self._adopt(
                {
                    "analysis": answer,
                    "fit": answer.fit,
                    "profiles": answer.profiles,
                    "variability": answer.variability,
                }
            )

    def _put_aside(self, words: str) -> None:
        """Keep all that there is for Undo, before a step replaces it."""
        snapshot = self._snapshot()
        if snapshot.items or "model" in snapshot.entries:
            self._aside = Aside(words, snapshot._replace(read=self._read))

    def _undo(self) -> None:
        """Swap the state with the one that was put aside, so that this too loses nothing."""
        if (aside := self._aside) is not None:
            with self._changing():
                self._aside = None
                self._put_aside("The earlier work is back, and the later was put aside.")
                self._restore(aside.snapshot)

    @property
    def _from_file(self) -> bool:
        """Whether the data in use are those of the last file."""
        if self._reading is None or self.data is None:
            return False
        return self.data is self._read or self.data is self._renamed

    def _snapshot(self) -> Snapshot:
        """Return all that can be saved."""
        return Snapshot(held(self) | self.fits, self._reading if self._from_file else None, {})

    def _restore(self, snapshot: Snapshot) -> None:
        """Replace the whole state."""
        with self._changing():
            if snapshot.items or not snapshot.entries:
                self._take(snapshot.items.get("", snapshot.items))
            self._reading, self._read, self._renamed = snapshot.reading, snapshot.read, self.data
            self._adapted, self._era = None, self._era + 1
            if self.analysis and "analysis" not in self.stale and snapshot.read is not None:
                self._adapted = fingerprint_of(snapshot.read), self.analysis.fit.problem.data

    def _deliver(self, **items: Unpack[Items]) -> None:
        """Set values as they are. A result of older inputs arrives stale."""
        with self._changing():
            for name, item in items.items():
                setattr(self, name, item)
            is_new = all(self.fit is not fit for fit in self._fits.values())
            if self.fit is not None and is_new and not was_stopped(self.fit):
                self._count += 1
                self._fits[f"fit {self._count}"] = self.fit
                self._fits = dict(list(self._fits.items())[-MOST_FITS:])

    def _build(self, surrogate: Options) -> Problem | None:
        """Make the problem, if all the inputs are there."""
        if self.model is None or self.population is None or self.data is None:
            return None
        problem = Problem(self.model, self.population, self.data, **surrogate)
        truth = self._truth
        if truth is None or truth.data is not self.data or truth.system != system_of(self.model):
            return problem
        known = {name: value for name, value in truth.values.items() if name in problem.names}
        return problem.replace(truth=known) if known else problem

    def _rebuild(self) -> None:
        problem, self._trouble = None, ""
        if self.model is not None and self.population is not None and self.data is not None:
            split, scale = self._surrogate["split"], self._surrogate["scale"]
            # Settings for parameters and outputs that are gone go with them.
            self._surrogate["split"] = {k: n for k, n in split.items() if k in self.population}
            if not isinstance(scale, str):
                self._surrogate["scale"] = {
                    k: s for k, s in scale.items() if k in self.model.outputs
                }
            try:
                problem = self._build(self._surrogate)
            except InputError as error:
                self._trouble = str(error)
        self.problem = problem

    def _set_surrogate(self, **changes: Unpack[OptionChanges]) -> None:
        """Change the approximation; if the problem refuses, nothing changes."""
        # As in `Problem`, a setting of the surrogate asks for the surrogate.
        changes.setdefault("method", "surrogate")
        surrogate: Options = {**self._surrogate, **changes}
        problem = self._build(surrogate) if self.problem is not None else None
        with self._changing():
            self._surrogate, self.problem = surrogate, problem
            if problem is None:
                self._rebuild()

    def _study_is_fresh(self, study: Study, fit: Fit | None) -> bool:
        if self.model is None or self.population is None or study is self._redesigned:
            return False
        truths = [self.population, *([fit.population] if fit else [])]
        return (
            system_of(study.model) == system_of(self.model)
            and without_priors(study.population) in map(without_priors, truths)
            and ledger_of(study).options == self._surrogate
        )

    @property
    def stale(self) -> tuple[str, ...]:
        """The names of the results that rest on inputs which differ from those in use."""
        changed: list[str] = []
        for name in RESULTS:
            if (result := result_of(self, name)) is None:
                continue
            if isinstance(result, Study):
                fresh = self._study_is_fresh(result, None if "fit" in changed else self.fit)
            else:
                fresh = self.problem is not None and is_fresh(result, self.problem, self.fit)
            if not fresh:
                changed.append(name)
        return tuple(changed)

    @property
    def fits(self) -> dict[str, Fit]:
        """The latest fits, by label, for `compare`."""
        return dict(self._fits)

    def _results(self) -> dict[str, AnyResult]:
        """Return the results that are up to date."""
        stale = self.stale
        results: dict[str, AnyResult] = {}
        for name in RESULTS:
            if name not in stale and (result := result_of(self, name)) is not None:
                results[name] = result
        return results

    def _missing(self, needs_fit: bool = False) -> str:
        """Say what must be done before the problem, or a fit of it, is there."""
        if self.model is None or self.population is None:
            return "First choose an example or type equations, in the Model tab."
        if self.data is None:
            return "First load or simulate data, in the Data tab."
        if self.problem is None:
            return self._trouble
        if needs_fit and (self.fit is None or "fit" in self.stale):
            return "First fit the current model, in the Fit tab."
        if needs_fit and was_stopped(self.fit):
            return "The fit was stopped. First let one finish, in the Fit tab."
        return ""


def held(state: State) -> dict[str, Shown]:
    """Return the inputs, problem and results that are there, stale or not."""
    return {name: item for name in KINDS if (item := getattr(state, name)) is not None}


def result_of(state: State, name: ResultName) -> AnyResult | None:
    """Return a result by its name, stale or not."""
    return getattr(state, name)


def required(state: State, item: T | None) -> T:
    """Return an input, the problem or the fit. If it is None, say what must be done first."""
    if item is None:
        raise InputError(state._missing(needs_fit=True))
    return item
