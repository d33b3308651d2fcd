"""Rewords the engine's advice for someone who has controls or options, and types no code.

The engine writes each message once, for Python. A `Face` goes through it from left to right, and
replaces each argument or call by the control or the option that does the same. Quoted text is the
user's own, so it is passed over. A test runs every message in the package through both faces.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from nbrandparam.faces.advice import ARGUMENTS, DICT, PHRASES, SCALAR, Advice

_QUOTED = re.compile(r"""(?<![\w)])('[^']*'|"[^"]*")(?!\w)""")
_MARKS = "'\""
_FLAG = re.compile(r"--[a-z-]+")
_ARGUMENT = re.compile(
    rf"(?P<verb>\b(?:[Pp]ass|[Ss]et|write) )?(?<![-\w\[,])(?P<name>{'|'.join(ARGUMENTS)})="
    rf"(?:(?P<value>{SCALAR})|{DICT}|(?=[\s.,:;)]|$))"
)


class _Rule(NamedTuple):
    pattern: re.Pattern[str]
    write: Callable[[re.Match[str]], str]


def _fitted(text: str, found: re.Match[str]) -> str:
    """Give a replacement a capital if it follows a full stop, or opens a whole sentence."""
    before = found.string[: found.start()]
    opens = before.endswith(". ") or (not before.strip() and found.string.endswith("."))
    return text[:1].upper() + text[1:] if opens else text


class Face:
    """The Workbench; or, given its `flags`, a command.

    Where a command has no option for a remedy, it names the Workbench's control.
    """

    def __init__(self, flags: Collection[str] | None = None) -> None:
        self._flags = flags
        self._rules = [self._phrase(pattern, advice) for pattern, advice in PHRASES.items()]
        self._rules += [_Rule(_ARGUMENT, self._argument), _Rule(_QUOTED, lambda found: found[0])]

    def _has_option(self, advice: Advice) -> bool:
        if self._flags is None or advice.command is None:
            return False
        return all(flag in self._flags for flag in _FLAG.findall(advice.command))

    def _text(self, advice: Advice) -> str:
        if self._has_option(advice):
            return str(advice.command)
        if self._flags is None:
            return advice.workbench
        return re.sub(r"\b([Tt]he) (\w+ tab)\b", r"\1 Workbench's \2", advice.workbench)

    def _phrase(self, pattern: str, advice: Advice) -> _Rule:
        text = self._text(advice)
        return _Rule(re.compile(pattern), lambda found: _fitted(found.expand(text), found))

    def _argument(self, found: re.Match[str]) -> str:
        advice, value, verb = ARGUMENTS[found["name"]], found["value"], found["verb"] or ""
        text = self._text(advice)
        if value and self._has_option(advice):
            text += f" {value}"
        elif value:
            text = f"“{value[1:-1] if value[0] in _MARKS else value}” under {text}"
        if verb:
            return f"{'Use' if verb[0].isupper() else 'use'} {text}"
        return _fitted(text, found)

    def reworded(self, message: str) -> str:
        """Return a message in this face's words. Lines after the first quote the user."""
        line, end, quote = message.partition("\n")
        parts: list[str] = []
        place = 0
        while True:
            ahead = [(found, r) for r in self._rules if (found := r.pattern.search(line, place))]
            if not ahead:
                return "".join(parts) + line[place:] + end + quote
            found, rule = min(ahead, key=lambda pair: pair[0].start())
            parts += [line[place : found.start()], rule.write(found)]
            place = found.end()


WORKBENCH = Face()
