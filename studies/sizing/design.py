"""A design as a scenario file that runs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from ...controllers.base import Controller
from ...scenarios.paths import renamed
from ...scenarios.scenario import Scenario
from ...scenarios.schema.base import Keys, dump


def scenario_text(scenario: Scenario, folder: Path) -> str:
    """Its keys as they were given, with every path made relative to `folder` and pandas series written out."""
    blueprint = scenario.blueprint

    def moved(name: str) -> str:
        target = (blueprint.sources.folder / name).resolve()
        try:
            return Path(os.path.relpath(target, folder.resolve())).as_posix()
        except ValueError:  # on another drive
            return target.as_posix()

    def plain(value: Any, path: tuple[str, ...]) -> Any:
        key = path[-1] if path else ""
        if isinstance(value, Mapping):
            return {str(name): plain(item, (*path, str(name))) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item, (*path, str(index))) for index, item in enumerate(value)]
        if isinstance(value, Keys):
            return plain(dump(value, {}), path)
        if isinstance(value, pd.Series):
            return blueprint.sources.series.get(".".join(path), value).tolist()
        if isinstance(value, Controller | type):
            made = value if isinstance(value, type) else type(value)
            kind = f"{made.__module__}:{made.__qualname__}"
            return kind if key == "kind" else {"kind": kind}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, float) and value.is_integer():
            return int(value)
        return value if isinstance(value, str | int | float | None) else str(value)

    keys = renamed(plain(scenario.to_dict(), ()), blueprint.sources.folder, moved)
    return yaml.safe_dump(keys, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120)
