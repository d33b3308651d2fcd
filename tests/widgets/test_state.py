"""What mypy cannot check of the Workbench's state."""

from typing import get_args, get_type_hints

from nbrandparam.widgets.state.items import KINDS, RESULTS, Items, ResultName
from nbrandparam.widgets.state.state import State


def test_the_declared_types_are_those_that_are_enforced():
    assert get_type_hints(Items) == {name: kind | None for name, kind in KINDS.items()}
    assert get_args(ResultName) == tuple(RESULTS)
    assert set(State.class_trait_names()) == {*KINDS, "_revision"}
