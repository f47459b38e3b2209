"""What the keys of all studies have in common. A study's function takes the same keys as its file."""

from collections import Counter
from typing import Annotated, Any, Literal

from ..environment.errors import refuse
from ..scenarios.schema.base import Checked, Keys, shown, under


class StudyKeys(Keys):
    name: str | None = None
    """A title for the findings."""


class OutageStudyKeys(StudyKeys):
    during: Literal["rules", "controllers"] = "rules"
    """What runs the plant in an outage: rules, which is quick, or the scenario's own controllers."""


def listed(value: Any) -> list[Any]:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or not len(value):
        raise refuse("", f"{shown(value)} is not a list of values", "Write at least one, in square brackets")
    return list(value.tolist() if hasattr(value, "tolist") else value)


def numbered(name: str, uses: Counter[str]) -> str:
    """A name for a row or column, with a number if it has been used before."""
    uses[name] += 1
    return name if uses[name] == 1 else numbered(f"{name} ({uses[name]})", uses)


def _names(value: Any) -> list[str]:
    names = listed([value] if isinstance(value, str) else value) if not isinstance(value, list | tuple) else list(value)
    for index, name in enumerate(names):
        with under(index):
            if not isinstance(name, str | int):
                raise refuse("", f"{shown(name)} is not a name", "Write a plain name")
            if name in names[:index]:
                raise refuse("", f"'{name}' is given twice", "Remove one of them")
    return list(map(str, names))


Names = Annotated[Any, Checked(_names, "list of names", {"type": "array"})]
