"""The user's model, from text or from Python functions."""

from __future__ import annotations

import dataclasses
import textwrap
import uuid
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from nbrandparam._display import Shown, Summary
from nbrandparam._errors import (
    InputError,
    listing,
    require_count,
    require_name,
    require_number,
    shown,
)
from nbrandparam._files import PathLike
from nbrandparam.model.system import RTOL, Functions, Solver, System, UserFunction
from nbrandparam.model.text.assembly import assemble
from nbrandparam.model.text.statements import parse_statements
from nbrandparam.model.trees.equations import Equations

_DEFAULTS = Solver("nonstiff", RTOL, None, 4096, None)
_SBML_STEPS = 20_000  # Published models often oscillate, or run for long.


class Model(Shown):
    """An ODE model, or a closed-form solution, and what is measured of it.

    Parameters
    ----------
    text : str
        One statement a line: ``dx/dt = ...``, ``x(0) = ...``, ``name = ...`` or
        ``observe name = ...``. Every other name, except the time ``t``, is a parameter. The manual
        has the further forms: counts, as in ``observe n ~ Poisson(x)``, reactions, events,
        defaults, and the lag of a dose.
    solver : {"nonstiff", "stiff"}
        Tsit5 or Kvaerno5. Choose "stiff" when rates differ by many orders of magnitude; it takes
        longer to compile.
    rtol : float
        Relative tolerance of the solution and of its derivatives.
    atol : float, optional
        Absolute tolerance. By default it follows each state's size, so units do not matter.
    max_steps : int
        A solve that needs more steps has failed.
    max_step : float, optional
        The longest step.
    time_offset : str, optional
        For uncertain observation times: the name of a further parameter, which is added to each
        recorded time to give the true one.

    Examples
    --------
    >>> Model("dx/dt = -k*x \\n x(0) = x0 \\n observe y = x + eps").parameters
    ('k', 'x0', 'eps')
    """  # noqa: D301

    def __init__(
        self,
        text: str,
        *,
        solver: str = _DEFAULTS.solver,
        rtol: float = _DEFAULTS.rtol,
        atol: float | None = None,
        max_steps: int = _DEFAULTS.max_steps,
        max_step: float | None = None,
        time_offset: str | None = None,
    ) -> None:
        equations, defaults = assemble(parse_statements(text))
        for name, texts in equations.texts.items():
            if name in defaults or not equations.is_only_text(name):
                raise InputError(
                    f"{name!r} is compared with the text {shown(texts[0])}, so it must be a "
                    "condition of the data, and cannot also be a number or have a formula."
                )
        settings = _solver(solver, rtol, atol, max_steps, max_step)
        self._text: str | None = text
        self._defaults = defaults
        self._system = _system(equations, settings if equations.states else None, time_offset)

    @classmethod
    def from_function(
        cls,
        f: UserFunction,
        parameters: Sequence[str],
        outputs: Sequence[str],
        *,
        time_offset: str | None = None,
    ) -> Model:
        """Make a model from a JAX function.

        Parameters
        ----------
        f : callable
            ``f(t, p)`` takes a scalar time and a dict of parameters, and returns one value per
            output. It must be differentiable three times in forward mode.
        parameters, outputs : sequence of str
            The names.
        time_offset : str, optional
            As for `Model`.
        """
        names = _names(parameters, "parameters"), _names(outputs, "outputs")
        return cls._from(Functions(*names, 0.0, None, None, _function(f, "f")), None, time_offset)

    @classmethod
    def from_ode(
        cls,
        rhs: UserFunction,
        initial: UserFunction,
        observe: UserFunction,
        parameters: Sequence[str],
        outputs: Sequence[str],
        *,
        t0: float = 0.0,
        solver: str = _DEFAULTS.solver,
        rtol: float = _DEFAULTS.rtol,
        atol: float | None = None,
        max_steps: int = _DEFAULTS.max_steps,
        max_step: float | None = None,
        time_offset: str | None = None,
    ) -> Model:
        """Make an ODE model from JAX functions.

        Parameters
        ----------
        rhs : callable
            ``rhs(t, x, p)`` returns dx/dt. ``p`` is a dict of parameters.
        initial : callable
            ``initial(p)`` returns x at `t0`: a number, a sequence or a dict. The other two
            functions get ``x`` in that form.
        observe : callable
            ``observe(t, x, p)`` returns one value per output.
        parameters, outputs : sequence of str
            The names.
        t0 : float
            The initial time.
        solver, rtol, atol, max_steps, max_step, time_offset
            As for `Model`.
        """
        source = Functions(
            _names(parameters, "parameters"),
            _names(outputs, "outputs"),
            require_number(t0, "t0"),
            _function(rhs, "rhs"),
            _function(initial, "initial"),
            _function(observe, "observe"),
        )
        return cls._from(source, _solver(solver, rtol, atol, max_steps, max_step), time_offset)

    @classmethod
    def from_sbml(
        cls,
        path: PathLike,
        observe: Mapping[str, str] | None = None,
        *,
        solver: str | None = None,
        rtol: float = _DEFAULTS.rtol,
        atol: float | None = None,
        max_steps: int = _SBML_STEPS,
        max_step: float | None = None,
        time_offset: str | None = None,
    ) -> Model:
        """Translate an SBML file into an ordinary text model. This needs the ``sbml`` extra.

        The file's parameter values become `defaults`. What cannot be translated is refused by name.

        Parameters
        ----------
        path : str or Path
            The file.
        observe : dict, optional
            The formula of each output, as in ``{"y": "S1 + eps"}``. A species means what it does in
            the file's own formulas: its concentration, unless it has only substance units. By
            default every species, and whatever else changes, is an output without noise.
        solver : {"nonstiff", "stiff"}, optional
            By default it is chosen from how widely the file's rates differ.
        rtol, atol, max_steps, max_step, time_offset
            As for `Model`.
        """
        from nbrandparam.model.sbml import looks_stiff, translate

        text = translate(path, observe)
        if solver is None:
            plain = cls(text)
            solver = "stiff" if looks_stiff(plain._system, plain.defaults) else "nonstiff"
        return cls(
            text,
            solver=solver,
            rtol=rtol,
            atol=atol,
            max_steps=max_steps,
            max_step=max_step,
            time_offset=time_offset,
        )

    @classmethod
    def _from(cls, source: Functions, solver: Solver | None, time_offset: str | None) -> Model:
        system = _system(source, solver, time_offset)
        system.try_out()
        return _of_functions(cls, system)

    @property
    def text(self) -> str | None:
        """The equations as given, or None for a model of Python functions."""
        return self._text

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names, in order of first appearance."""
        return self._system.parameters

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names."""
        return self._system.source.outputs

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names. Empty for a closed form and for Python functions."""
        source = self._system.source
        return source.states if isinstance(source, Equations) else ()

    @property
    def t0(self) -> float | None:
        """The initial time, or None for a closed form and where it is a parameter."""
        system = self._system
        return system.source.t0 if system.solver and not system.has_onset else None

    @property
    def defaults(self) -> dict[str, float]:
        """The parameters' default values. One that the population leaves out is held there."""
        return dict(self._defaults)

    def _summary(self) -> Summary:
        facts = [("parameters", ", ".join(self.parameters)), ("outputs", ", ".join(self.outputs))]
        return Summary(
            "ODE model" if self._system.solver else "Closed-form model",
            facts + list(model_options(self).items()),
            code=textwrap.dedent(self._text or "").strip(),
            notes=["Given as Python functions."] * (self._text is None),
        )


def system_of(model: Model) -> System:
    """Return a model in the form that the engine compiles."""
    return model._system  # noqa: SLF001


def texts_of(system: System) -> dict[str, list[str]]:
    """Return, by condition, the texts that a model's equations compare it with."""
    return system.source.texts if isinstance(system.source, Equations) else {}


def model_options(model: Model) -> dict[str, Any]:
    """Return the keyword arguments of a model that differ from their defaults."""
    system = system_of(model)
    given = dataclasses.asdict(system.solver or _DEFAULTS)
    options = {key: value for key, value in given.items() if value != getattr(_DEFAULTS, key)}
    return options | ({"time_offset": system.time_offset} if system.time_offset else {})


def placeholder_model(
    parameters: Sequence[str], outputs: Sequence[str], t0: float | None, options: Mapping[str, Any]
) -> Model:
    """Return a model of Python functions that has their names but not their code."""
    settings = dataclasses.asdict(_DEFAULTS) | dict(options)
    offset = settings.pop("time_offset", None)
    names = _names(parameters, "parameters"), _names(outputs, "outputs")
    ode = None if t0 is None else missing_function
    source = Functions(*names, t0 or 0.0, ode, ode, missing_function)
    return _of_functions(
        Model, _system(source, None if t0 is None else _solver(**settings), offset)
    )


def _of_functions(cls: type[Model], system: System) -> Model:
    model = cls.__new__(cls)
    vars(model).update(_text=None, _defaults={}, _system=system)
    return model


def missing_function(*args: object) -> NoReturn:
    """Stand in for the functions of a saved model."""
    raise InputError(
        "This model was given as Python functions, and a saved file holds no code. Its results "
        "can be read as they are; to compute with it, use rp.load(path, model=...)."
    )


def _system(source: Equations | Functions, solver: Solver | None, offset: str | None) -> System:
    if offset is not None:
        taken = ["t"]
        if isinstance(source, Equations):
            taken += [*source.states, *(name for name, _ in source.definitions)]
        if not isinstance(offset, str) or not offset.isidentifier() or offset in taken:
            raise InputError(
                f"time_offset must name a parameter, such as 'tau', but got {shown(offset)}."
            )
    return System(source, solver, offset)


def _solver(
    solver: str, rtol: float, atol: float | None, max_steps: int, max_step: float | None
) -> Solver:
    def positive(value: float | None, name: str) -> float | None:
        if value is not None and require_number(value, name) <= 0:
            raise InputError(f"{name} must be greater than 0, but got {value:g}.")
        return None if value is None else float(value)

    if not 1e-14 <= require_number(rtol, "rtol") <= 1e-2:
        raise InputError(f"rtol must lie between 1e-14 and 1e-2, but got {rtol:g}.")
    return Solver(
        require_name(solver, ("nonstiff", "stiff"), "a solver"),
        float(rtol),
        positive(atol, "atol"),
        require_count(max_steps, "max_steps", most=10_000_000),
        positive(max_step, "max_step"),
    )


def _names(names: Sequence[str], what: str) -> tuple[str, ...]:
    names = (names,) if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(n, str) and n for n in names):
        raise InputError(f"{what} must be a list of names, but got {shown(names)}.")
    if not names or len(set(names)) < len(names) or "t" in names:
        raise InputError(
            f"{what} needs at least one name, each only once and none of them 't', but got "
            f"[{listing(names)}]."
        )
    return tuple(names)


def _function(function: UserFunction, what: str) -> UserFunction:
    if not callable(function):
        raise InputError(f"{what} must be a function, but got {shown(function)}.")
    return _Given(function)


@dataclasses.dataclass(frozen=True)
class _Given:
    """A function as given to one model, equal only to its own copies on other workers.

    Another model must not reuse a program that was compiled while a global variable of the
    function had another value.
    """

    function: UserFunction = dataclasses.field(compare=False)
    token: uuid.UUID = dataclasses.field(default_factory=uuid.uuid4)

    def __call__(self, *args: object) -> object:
        return self.function(*args)
