"""The text under each key of a class, for the reference and for error messages.

pydantic can read it too, but does so at import, which took a tenth of a short run.
"""

import ast
import inspect
from functools import cache
from itertools import pairwise
from textwrap import dedent

from pydantic import BaseModel


def meaning_of(model: type[BaseModel], key: str) -> str:
    texts = (_texts(each).get(key) for each in model.__mro__ if key in vars(each).get("__annotations__", ()))
    return model.model_fields[key].description or next(filter(None, texts), "")


def missing_remedy(model: type[BaseModel], key: str) -> str:
    about = meaning_of(model, key).rstrip(".")
    return f"Add it: {about[:1].lower()}{about[1:]}"


@cache
def _texts(model: type) -> dict[str, str]:
    try:
        (definition,) = ast.parse(dedent(inspect.getsource(model))).body
    except (OSError, TypeError):  # a class that was made at run time has no source
        return {}
    texts = {}
    for first, second in pairwise(getattr(definition, "body", ())):
        match first, second:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                texts[key] = inspect.cleandoc(text)
    return texts
