"""No message reaches someone who types no code with advice that only Python can follow."""

import ast
import functools
import re
from pathlib import Path

import pytest

import nbrandparam as rp
from nbrandparam.cli import _parser
from nbrandparam.faces import WORKBENCH, Face
from nbrandparam.faces.advice import ARGUMENTS, PHRASES

ROOT = Path(rp.__file__).parent
CODE = re.compile(
    r"\brp\.|\w\(\)|(?<![-\w])[a-z_]+=(?!=)|\b(fit|profiles|data)\.[a-z_]{3,}(?<!csv)\b|\{['\"]"
)
# These write code, markup or patterns, and no messages.
NO_MESSAGES = ("faces/", "examples/", "storage/script.py", "plots/page.py", "cli/")
MARKUP = re.compile(r"<\??\w+[ >]|class='|\\[bswd]|^[,(]? ?\w+=\S+$|^Mixture\(|^\{.*\}$|\.rp-")
# No control or option can cause these: they answer a call with a wrong type or a missing argument.
ONLY_FROM_PYTHON = (
    " must be an rp.",
    "Data cannot be changed",
    "different names or a dict",
    "needs times and n, as in",
    "outputs must give the column",
    "In a wide layout, outputs gives",
    "needs one column with the code of its rows",
    "lookup=True looks in the same file",
    'table={"output"',
    "as in output=",
    "an rp.Predicted or a function",
    "to_arviz() needs",
    "A joint density needs normal noise",
    "in observe=",
    "has a Mixture of populations",
    "needs a distribution, such as",
    "Subpopulations must be",
    "A Population takes a dict",
    "Each level is a condition's name",
    "prior must be 'uniform', 'log-uniform', rp.Normal",
    "The object comes first",
    "rp.save takes",
    "rp.report takes",
)


def filled(part, before=""):
    """Stand in for a formatted value, with something of the same look."""
    if isinstance(part, ast.Constant):
        return part.value
    source = ast.unparse(part.value)
    is_example = source == "EXAMPLE" or (source == "example" and part.conversion < 0)
    if source.startswith("{") or (is_example and before.endswith(("=", "as in "))):
        return "{'a': 1}"
    if source == "argument":
        return "outputs"
    if part.conversion == ord("r") or source.startswith(("shown(", "listing(")):
        return "'a'"
    return "7"


def messages():
    for path in sorted(ROOT.rglob("*.py")):
        if path.relative_to(ROOT).as_posix().startswith(NO_MESSAGES):
            continue
        tree, passed = ast.parse(path.read_text("utf-8")), set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr | ast.JoinedStr):
                inner = [node.value] if isinstance(node, ast.Expr) else node.values
                passed |= {id(part) for part in inner if isinstance(part, ast.Constant)}
            if isinstance(node, ast.JoinedStr):
                yield functools.reduce(lambda text, p: text + filled(p, text), node.values, "")
            elif isinstance(node, ast.Constant) and id(node) not in passed:
                yield str(node.value)


WITH_CODE = [
    text for text in messages() if " " in text and CODE.search(text) and not MARKUP.search(text)
]
FACES = {
    "Workbench": WORKBENCH,
    "analyse": _parser().parse_args(["analyse", "a.csv"]).face,
    "run": _parser().parse_args(["run", "a.nbrp", "--out", "b"]).face,
}


@pytest.mark.parametrize("face", FACES)
def test_no_code_leaks(face):
    reachable = [text for text in WITH_CODE if not any(p in text for p in ONLY_FROM_PYTHON)]
    assert len(reachable) > 120
    reworded = [re.sub(r"--\w+ \w+=\w", "", FACES[face].reworded(text)) for text in reachable]
    assert [text for text in reworded if CODE.search(text)] == []


def test_every_exception_is_still_needed():
    assert [p for p in ONLY_FROM_PYTHON if not any(p in text for text in WITH_CODE)] == []


def test_every_control_and_option_that_is_named_exists():
    advice = [*ARGUMENTS.values(), *PHRASES.values()]
    folders = ("widgets", "data/reading")
    source = "".join(p.read_text("utf-8") for f in folders for p in (ROOT / f).rglob("*.py"))
    labels = {label for one in advice for label in re.findall(r"“([^\\”]+)”", one.workbench)}
    assert [label for label in labels if f'"{label}"' not in source] == []
    for flag in {flag for one in advice for flag in re.findall(r"--[a-z-]+", one.command or "")}:
        assert flag in FACES["analyse"]._flags + FACES["run"]._flags


def test_a_command_names_its_own_option_or_else_the_workbench():
    text = "Only 1 of 16 starts reached this optimum. Try starts=64."
    assert FACES["run"].reworded(text).endswith("Try --starts 64.")
    assert FACES["analyse"].reworded(text).endswith("“starts” to 64 on the Workbench's Fit tab.")
    assert (
        Face(["--decimal"]).reworded('Pass decimal="," to read it.')
        == 'Use --decimal "," to read it.'
    )


@pytest.mark.parametrize("face", FACES)
@pytest.mark.parametrize(
    "text",
    [
        "The column 'sheet=2, see fit.optima' has no numbers.",
        "k.median[sheet=2] and effect(k,time=late) are at their bounds.",
        "It is the subject's own, and 'rp.Known' is the other's.",
        "line 1: unexpected text.\nobserve y = profile() + n=3",
    ],
)
def test_the_users_own_text_stays(face, text):
    assert FACES[face].reworded(text) == text
