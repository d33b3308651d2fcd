"""Works out what each quantity of an SBML model is: a parameter, a formula or a state."""

from __future__ import annotations

import itertools

from nbrandparam.model.sbml.document import Element, refuse
from nbrandparam.model.sbml.mathml import ONE, ZERO, Formulas, minus, number, over, times
from nbrandparam.model.text.printing import written
from nbrandparam.model.text.reactions import signed_sum
from nbrandparam.model.trees.equations import Event
from nbrandparam.model.trees.expression import Call, Name, Node, Number, names

_RESERVED = ("t", "observe")


class Translation:
    """The statements of a text model, by name."""

    def __init__(self, model: Element) -> None:
        self.model = model
        self.defaults: dict[str, Number] = {}
        self.constants: dict[str, Node] = {}
        self.definitions: dict[str, Node] = {}
        self.fluxes: dict[str, Node] = {}
        self.rates: dict[str, Node] = {}
        self.initials: dict[str, Node] = {}
        self.events: list[tuple[str, Event]] = []
        self.remarks: list[str] = []
        self._amounts: dict[str, tuple[str, str]] = {}  # A species' state, and its compartment.
        self._rate_names: dict[str, str] = {}

        reactions = list(model.getListOfReactions())
        self._references = [r for x in reactions for r, _ in _participants(x) if r.isSetId()]
        lists = model.getListOfParameters(), model.getListOfCompartments(), model.getListOfSpecies()
        elements = list(itertools.chain(*lists, reactions, self._references))
        self._taken = {*_RESERVED, *(element.getId() for element in elements)}
        self.symbols = {e.getId(): self._symbol(e.getId()) for e in elements}
        self.titles = {self.symbols[e.getId()]: e.getName() for e in elements}
        self._formulas = Formulas(model, self.symbols, self._rate_of)
        self._read_rules()
        self._read_quantities()
        self._read_events()
        self._define_rates()
        self._freeze()

    def _fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _symbol(self, own: str) -> str:
        if own not in _RESERVED:
            return own
        name = self._fresh(own)
        self.remarks.append(f"The file's {own} is called {name} here.")
        return name

    def _target(self, own: str) -> str:
        if own not in self.symbols:
            refuse(f"an assignment to {own!r}, which is no quantity of the model")
        return self.symbols[own]

    def _read_rules(self) -> None:
        read, model = self._formulas.read, self.model
        for rule in (rule for rule in model.getListOfRules() if rule.isSetMath()):
            into = self.rates if rule.isRate() else self.definitions
            into[self._target(rule.getVariable())] = read(rule.getMath())
        self._assigned = {
            self._target(given.getSymbol()): read(given.getMath())
            for given in model.getListOfInitialAssignments()
            if given.isSetMath()
        }
        self._set_by_events = {
            self._target(change.getVariable())
            for event in model.getListOfEvents()
            for change in event.getListOfEventAssignments()
            if change.isSetMath()
        }
        self._variable = {*self.rates, *self.definitions, *self._set_by_events}

    def _place(self, name: str, value: Node | None, is_parameter: bool = False) -> None:
        """Enter a quantity that starts from a value, unless a rule gives it at all times."""
        if name in self.definitions:
            return
        value = self._assigned.get(name, value)
        if name in self.rates or name in self._set_by_events:
            self.rates.setdefault(name, ZERO)
            self.initials[name] = Name(self._fresh(f"{name}_0")) if value is None else value
        elif is_parameter and isinstance(value, Number):
            self.defaults[name] = value
        elif value is not None:
            self.constants[name] = value

    def _literal(self, name: str, is_set: bool, value: float) -> Number | None:
        """Return an attribute's value, unless the model overrules it."""
        overruled = name in self._assigned or name in self.definitions
        return number(value) if is_set and not overruled else None

    def _read_quantities(self) -> None:
        model, level = self.model, self.model.getLevel()
        for parameter in model.getListOfParameters():
            name = self.symbols[parameter.getId()]
            self._place(
                name, self._literal(name, parameter.isSetValue(), parameter.getValue()), True
            )
        for compartment in model.getListOfCompartments():
            name, is_set = self.symbols[compartment.getId()], compartment.isSetSize() or level == 1
            self._place(name, self._literal(name, is_set, compartment.getSize()))
        for reference in self._references:
            name, is_set = (
                self.symbols[reference.getId()],
                reference.isSetStoichiometry() or level < 3,
            )
            self._place(name, self._literal(name, is_set, reference.getStoichiometry()))
        changes: dict[str, list[tuple[str, Node]]] = {}
        for reaction in model.getListOfReactions():
            flux = self._read_flux(reaction)
            for reference, sign in _participants(reaction):
                own = changes.setdefault(self._target(reference.getSpecies()), [])
                own.append((sign, times(self._stoichiometry(reference), flux)))
        for species in model.getListOfSpecies():
            held = species.getBoundaryCondition() or species.getConstant()
            self._read_species(
                species, [] if held else changes.get(self.symbols[species.getId()], [])
            )

    def _read_flux(self, reaction: Element) -> Name:
        name, law = self.symbols[reaction.getId()], reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            refuse(f"a reaction without a kinetic law, {reaction.getId()!r}")
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            own = local[parameter.getId()] = self._fresh(f"{reaction.getId()}_{parameter.getId()}")
            self._place(own, self._literal(own, parameter.isSetValue(), parameter.getValue()), True)
        self.fluxes[name] = self._formulas.read(law.getMath(), local)
        return Name(name)

    def _stoichiometry(self, reference: Element) -> Node:
        if reference.isSetStoichiometryMath():
            return self._formulas.read(reference.getStoichiometryMath().getMath())
        if reference.isSetId():
            return Name(self.symbols[reference.getId()])
        if self.model.getLevel() > 2 and not reference.isSetStoichiometry():
            refuse(f"a reaction with no stoichiometry for {reference.getSpecies()!r}")
        return number(reference.getStoichiometry() / reference.getDenominator())

    def _read_species(self, species: Element, changes: list[tuple[str, Node]]) -> None:
        name, room = self.symbols[species.getId()], self._target(species.getCompartment())
        is_point = (
            self.model.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() == 0
        )
        is_amount, size = species.getHasOnlySubstanceUnits() or is_point, Name(room)
        start: Node | None
        if start := self._literal(name, species.isSetInitialAmount(), species.getInitialAmount()):
            start = start if is_amount or start == ZERO else over(start, size)
        elif start := self._literal(
            name, species.isSetInitialConcentration(), species.getInitialConcentration()
        ):
            start = times(start, size) if is_amount else start
        if name in self.rates or name in self.definitions:
            if changes:
                refuse(f"both a rule and reactions for the species {species.getId()!r}")
            resized = self._reach([size]) & self._set_by_events
            if name in self.rates and not is_amount and resized:
                refuse(f"an event that resizes {room!r}, in which a concentration has a rate rule")
            self._place(name, start)
            return
        rate = signed_sum(changes)
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        rate = times(Name(self._target(factor)), rate) if factor and changes else rate
        if is_amount or room not in self._variable:
            if changes:
                self.rates[name] = rate if is_amount else over(rate, size)
            self._place(name, start)
            return
        # Where the compartment's size changes, it is the amount that reactions conserve.
        amount = self._fresh(f"{name}_amount")
        self._amounts[name] = amount, room
        self.rates[amount], self.definitions[name] = rate, over(Name(amount), size)
        if name not in self._assigned and species.isSetInitialAmount():
            self.initials[amount] = number(species.getInitialAmount())
        else:
            start = self._assigned.get(name, start) or Name(self._fresh(f"{name}_0"))
            self.initials[amount] = times(start, size)

    def _reach(self, nodes: list[Node]) -> set[str]:
        """Return the names behind some formulas, through rules and reactions."""
        formulas, found = self.definitions | self.fluxes, set()
        waiting = [name for node in nodes for name in names(node)]
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += names(formulas[name]) if name in formulas else ()
        return found

    def _read_events(self) -> None:
        for place, event in enumerate(self.model.getListOfEvents(), 1):
            label, trigger = event.getId() or f"number {place}", event.getTrigger()
            given = [a for a in event.getListOfEventAssignments() if a.isSetMath()]
            if trigger is None or not trigger.isSetMath() or not given:
                self.remarks.append(f"The event {label} has no trigger or assigns nothing.")
                continue
            time, strict = self._time_of(label, self._formulas.read(trigger.getMath()))
            if isinstance(time, Number) and (time.value < 0 or (time.value == 0 and not strict)):
                if trigger.getInitialValue():
                    self.remarks.append(f"The event {label} never fires: its trigger always holds.")
                    continue
                time, strict = ZERO, False
            changes = {
                self.symbols[a.getVariable()]: self._formulas.read(a.getMath()) for a in given
            }
            for name in [name for name in changes if name in self._amounts]:
                amount, room = self._amounts[name]
                if self._reach([Name(room)]) & set(changes):
                    refuse(
                        f"an event, {label!r}, that sets both {name!r} and its compartment's size"
                    )
                changes[amount] = times(changes.pop(name), Name(room))
            self.events.append((label, Event(time, strict, tuple(changes.items()))))

    def _time_of(self, label: str, trigger: Node) -> tuple[Node, bool]:
        if isinstance(trigger, Call) and trigger.function in (">", ">=", "<", "<="):
            clock, time = trigger.terms[:: 1 if trigger.function[0] == ">" else -1]
            clock = self.definitions.get(clock.name, clock) if isinstance(clock, Name) else clock
            if clock == Name("t") and not self._reach([time]) & {"t", *self.rates}:
                if (
                    isinstance(time, Call)
                    and time.function == "-"
                    and isinstance(time.terms[0], Number)
                ):
                    time = Number(-time.terms[0].value)
                return time, len(trigger.function) == 1
        refuse(f"an event, {label!r}, whose trigger ({written(trigger)[:80]}) is no fixed time")

    def _rate_of(self, name: str) -> Node:
        """Name a quantity's rate of change, which is defined once all rates are known."""
        if name not in self._rate_names:
            self._rate_names[name] = self._fresh(f"{name}_rate")
        return Name(self._rate_names[name])

    def _define_rates(self) -> None:
        def rate(name: str) -> Node:
            if name in self._amounts:
                amount, room = self._amounts[name]
                return over(minus(self.rates[amount], times(Name(name), rate(room))), Name(room))
            if name in self.definitions or name in self.fluxes:
                refuse(f"a rateOf that needs the derivative of the formula for {name!r}")
            return ONE if name == "t" else self.rates.get(name, ZERO)

        self.definitions |= {own: rate(name) for name, own in self._rate_names.items()}

    def _freeze(self) -> None:
        """Make a state of each constant that takes the initial value of something that changes."""
        moving = {"t", *self.rates}
        for name, value in list(self.constants.items()):
            if self._reach([value]) & moving:
                self.rates[name], self.initials[name] = ZERO, self.constants.pop(name)


def _participants(reaction: Element) -> list[tuple[Element, str]]:
    reactants = [(reference, "-") for reference in reaction.getListOfReactants()]
    return reactants + [(reference, "+") for reference in reaction.getListOfProducts()]
