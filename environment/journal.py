"""What the result keeps of agents: their messages in short, their own records, and their changes to the plant."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from datetime import datetime
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from .agent_messages import AgentMessage
from .errors import refuse

MOST_LINES = 100  # an interval's lines of messages. Beyond them, those of one route and kind are taken together.
BATCH_LINES = 2000
_TIME = "datetime64[ms, UTC]"
# Each table's columns and their types. The records have a user's own columns besides.
TABLES: dict[str, dict[str, Any]] = {
    "messages": {"time": _TIME, "sent": _TIME, "sender": str, "recipient": str, "kind": str}
    | {"count": int, "lost": bool, "content": str},
    "records": {"time": _TIME, "agent": str},
    "changes": {"time": _TIME, "agent": str, "home": str, "key": str, "value": str},
}
_line_in_its_round = attrgetter("route.sender.lane", "route.recipient.lane", "kind", "lost", "time_s", "round")
_line_at_any_time = attrgetter("route.sender.label", "route.recipient.label", "kind", "lost")
_on_its_route = attrgetter("route", "kind", "lost", "count")


def _alike(messages: list[AgentMessage]) -> list[tuple[AgentMessage, int]]:
    """The first of the messages of each route and kind, with the count of all. A flood is counted with no loop here."""
    keys, first, found = list(map(_on_its_route, messages)), 0, []
    for key, number in Counter(keys).items():  # in the order in which they first come
        first = keys.index(key, first)
        found.append((messages[first], number * messages[first].count))
    return found


def empty_table(name: str) -> pd.DataFrame:
    return pd.DataFrame({column: pd.Series([], dtype=kind) for column, kind in TABLES[name].items()})


class Journal:
    """`tables` holds the booked parts of each table. Times are in seconds since 1970."""

    def __init__(self) -> None:
        self.tables: dict[str, list[pa.Table]] = {name: [] for name in TABLES}
        self.lines: dict[str, list[Any]] = {name: [] for name in TABLES}  # a record's are dicts, the others tuples
        self.sorts: dict[str, str] = {}  # what each column of the records holds

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = copy(self)  # a line never changes, so only the lists are copied
        twin.tables = {name: list(parts) for name, parts in self.tables.items()}
        twin.lines = {name: list(lines) for name, lines in self.lines.items()}
        twin.sorts = dict(self.sorts)
        return twin

    def add(self, table: str, line: dict[str, Any] | tuple[Any, ...]) -> None:
        self.lines[table].append(line)
        if len(self.lines[table]) >= BATCH_LINES:
            self._book(table)

    def _book(self, table: str) -> None:
        lines, self.lines[table] = self.lines[table], []
        if lines and table != "records":
            self.tables[table].append(pa.table(list(zip(*lines, strict=True)), list(TABLES[table])))
        elif lines:
            keys = dict.fromkeys(key for line in lines for key in line)
            self.tables[table].append(pa.table({key: [line.get(key) for line in lines] for key in keys}))

    def joined(self) -> dict[str, pa.Table]:
        """Each table that has any lines, in one piece."""
        for table in TABLES:
            self._book(table)
        tables = {name: parts for name, parts in self.tables.items() if parts}
        return {name: pa.concat_tables(parts, promote_options="permissive") for name, parts in tables.items()}

    def add_messages(self, messages: Sequence[AgentMessage]) -> None:
        """Book an interval's messages. Those that many homes send or get in one round make one line."""
        lines: dict[tuple[Any, ...], list[Any]] = {}  # each line's first message, and its count
        rest = iter(messages)
        for message in rest:
            lines.setdefault(_line_in_its_round(message), [message, 0])[1] += message.count
            if len(lines) == MOST_LINES:
                break
        for first, count in _alike(list(rest)):
            lines.setdefault(_line_at_any_time(first), [first, 0])[1] += count
        book = self.lines["messages"]
        for key, (first, count) in lines.items():
            text = first.content if count == first.count or not first.values else f"such as {first.content}"
            book.append((float(first.time_s), float(first.sent_s), key[0], key[1], first.kind, count, first.lost, text))
        if len(book) >= BATCH_LINES:
            self._book("messages")

    def add_record(self, time_s: float, agent: str, values: dict[str, Any]) -> None:
        cells = {key: self._cell(key, value) for key, value in values.items()}
        self.add("records", {"time": float(time_s), "agent": agent, **cells})

    def add_records(self, time_s: float, agents: Sequence[str], values: dict[str, Any]) -> None:
        """A line for each of some agents. An array has a value for each, and anything else is the same for all."""
        columns: dict[str, Any] = {"time": np.full(len(agents), float(time_s)), "agent": agents}
        for key, value in values.items():
            if isinstance(value, np.ndarray) and value.ndim == 1 and not value.dtype.hasobject:
                self._cell(key, value[0])
                columns[key] = value.astype(float) if value.dtype.kind == "u" else value
            else:
                columns[key] = [self._cell(key, value)] * len(agents)
        self._book("records")
        self.tables["records"].append(pa.table(columns))

    def _cell(self, key: str, value: Any) -> Any:
        if key in TABLES["records"]:
            raise refuse("", f"the records have a column '{key}' of their own", "Choose another name")
        value = value.item() if isinstance(value, np.generic) else value
        if value is None:
            return None
        if isinstance(value, datetime):
            value = value.isoformat(" ")
        if not isinstance(value, int | float | str):
            cause = f"a record's '{key}' is of type {type(value).__name__}, which does not fit in a table's cell"
            raise refuse("", cause, "Record a number, a text, a time, True or False")
        sort = "true or false" if isinstance(value, bool) else "text" if isinstance(value, str) else "a number"
        if self.sorts.setdefault(key, sort) != sort:
            cause = f"a record's '{key}' is {sort}, and an earlier one was {self.sorts[key]}"
            raise refuse("", cause, "Keep to one sort of value in a column, or use another name")
        return float(value) if type(value) is int and abs(value) > 2**53 else value
