"""Opens an SBML file safely, and refuses by name what has no translation."""

from __future__ import annotations

from typing import Any, NoReturn, TypeAlias
from xml.parsers import expat

from nbrandparam._errors import InputError, shown
from nbrandparam._files import PathLike, as_path

MOST_BYTES = 50_000_000
MOST_DEPTH = 250
MOST_CHILDREN = 20_000  # libsbml makes a deep tree of a long sum, and walks it recursively.
# These only draw or group what the model has.
_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")

# An object of libsbml, which has no type annotations.
Element: TypeAlias = Any


def refuse(what: str, remedy: str = "") -> NoReturn:
    """Raise the error for a part of SBML that has no translation."""
    raise InputError(f"This SBML model has {what}, which is not supported.{remedy}")


def library() -> Any:
    """Return libsbml."""
    try:
        import libsbml
    except ImportError as error:
        raise InputError(
            "Reading SBML needs python-libsbml. Install it with: pip install python-libsbml"
        ) from error
    return libsbml


def _content(path: PathLike | bytes) -> bytes:
    if isinstance(path, bytes):
        return path
    try:
        with as_path(path).open("rb") as file:
            return file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {shown(str(path), 200)}: {error.strerror}.") from error


def _plain_xml(content: bytes) -> str:
    """Return XML as text, if it is well formed, of a bounded size, and declares no entities."""
    if len(content) > MOST_BYTES:
        raise InputError(f"An SBML file can have at most {MOST_BYTES:,} bytes.")
    parser, children, encodings = expat.ParserCreate(), [0], ["utf-8-sig"]

    def doctype(*_: object) -> None:
        refuse("a DOCTYPE, which can declare entities", " SBML needs none: take it out.")

    def enter(*_: object) -> None:
        children[-1] += 1
        if len(children) > MOST_DEPTH or children[-1] > MOST_CHILDREN:
            raise InputError(
                f"An SBML file can be nested {MOST_DEPTH} deep, with {MOST_CHILDREN:,} entries in "
                "a list. This one is beyond that limit."
            )
        children.append(0)

    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: children.pop()
    parser.XmlDeclHandler = lambda _, encoding, __: encodings.append(encoding or "utf-8")
    try:
        parser.Parse(content, True)
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else encodings[-1]
        text = content.decode(encoding).lstrip("\ufeff")
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        archive = " Unpack it first." * content.startswith((b"PK", b"\x1f\x8b"))
        raise InputError(f"Expected SBML, but this is not XML: {error}.{archive}") from None
    body = text.partition("?>")[2] if text.startswith("<?xml") else text
    return '<?xml version="1.0" encoding="UTF-8"?>' + body


def read_document(path: PathLike | bytes) -> Element:
    """Return an SBML document that has a model, and nothing that is refused outright."""
    document = library().readSBMLFromString(_plain_xml(_content(path)))
    _refuse_packages(document)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            detail = " ".join(error.getMessage().split())
            raise InputError(f"This is not valid SBML. Line {error.getLine()}: {detail[:400]}")
    model = document.getModel()
    if model is None:
        raise InputError("This SBML file has no model.")
    if any(rule.isAlgebraic() and rule.isSetMath() for rule in model.getListOfRules()):
        refuse("an algebraic rule", " Solve it for its unknown, and make it an assignment rule.")
    if any(constraint.isSetMath() for constraint in model.getListOfConstraints()):
        refuse("a constraint", " It changes no solution, so it can be taken out of the file.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            refuse(f"a fast reaction, {reaction.getId()!r}")
    for event in model.getListOfEvents():
        if event.isSetDelay() and event.getDelay().isSetMath():
            refuse(f"an event with a delay, {event.getId()!r}")
    return document


def _refuse_packages(document: Element) -> None:
    plugins = map(document.getPlugin, range(document.getNumPlugins()))
    names = [plugin.getPackageName() for plugin in plugins]
    names += map(document.getUnknownPackagePrefix, range(document.getNumUnknownPackages()))
    # Antimony declares comp in every file, whether or not the model has parts.
    parts = document.getModel() and document.getModel().getPlugin("comp")
    for name in names:
        if name not in _HARMLESS and not (name == "comp" and parts and not parts.getNumSubmodels()):
            flatten = " Flatten the model first." * (name == "comp")
            refuse(f"the package {name!r}", flatten)
