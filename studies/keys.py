"""What the keys of all studies have in common.

A study's function has one argument for each key of its file, and the function's docstring explains them.
"""

import inspect
from collections import Counter
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Annotated, Any, Literal, ParamSpec, TypeVar

from ..environment.errors import refuse
from ..scenarios.schema.base import Checked, Keys, parse, shown, under

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
During = Literal["rules", "controllers"]


class StudyKeys(Keys):
    name: str | None = None


class OutageStudyKeys(StudyKeys):
    during: During = "rules"


def keys_among(arguments: Mapping[str, Any], model: type[StudyKeys]) -> dict[str, Any]:
    """Pick a study's keys out of its function's `locals()`."""
    return {key: arguments[key] for key in model.model_fields}


def refusing_unknown_keys(
    model: type[StudyKeys], *, unless_none: bool = False
) -> Callable[[Callable[Arguments, Answer]], Callable[Arguments, Answer]]:
    """Make a misspelt argument an InputError with a suggestion, as it is in a file, and not Python's TypeError.

    With `unless_none`, an unknown argument whose value is None is ignored.
    """

    def decorate(study: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
        parameters = inspect.signature(study).parameters

        @wraps(study)
        def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
            unknown = {key: kwargs.pop(key) for key in list(kwargs) if key not in parameters}
            if unless_none:
                unknown = {key: value for key, value in unknown.items() if value is not None}
            if unknown:
                known = {key: value for key, value in kwargs.items() if key in model.model_fields}
                parse(model, known | unknown)  # raises, and lists the faults of the known keys too
            return study(*args, **kwargs)

        return checked

    return decorate


def listed(value: Any) -> list[Any]:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or not len(value):
        raise refuse("", f"{shown(value)} is not a list of values", "Write at least one, in square brackets")
    return list(value.tolist() if hasattr(value, "tolist") else value)


def numbered(name: str, uses: Counter[str]) -> str:
    """A name for a row or column, with a number if it has been used before."""
    uses[name] += 1
    return name if uses[name] == 1 else numbered(f"{name} ({uses[name]})", uses)


def _names(value: Any) -> list[str]:
    if isinstance(value, str):
        return [value]
    names = list(value) if isinstance(value, list | tuple) else listed(value)
    for index, name in enumerate(names):
        with under(index):
            if not isinstance(name, str | int):
                raise refuse("", f"{shown(name)} is not a name", "Write a plain name")
            if name in names[:index]:
                raise refuse("", f"'{name}' is given twice", "Remove one of them")
    return list(map(str, names))


Names = Annotated[Any, Checked(_names, "list of names", {"type": "array"})]
