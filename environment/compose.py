"""From what an agent gives `send` to a message, with each home's entries picked out of its arrays."""

from typing import Any

import numpy as np

from .agent_messages import AgentMessage, GroupMessage, Route
from .arrays import Ints
from .mailbox import Addressees, Mailbox, party
from .payload import PerHome, checked_field, for_each_home

Heading = tuple[str, float, int, AgentMessage | None]  # a message's kind, time of sending, round and cause


def compose(
    sender: Mailbox, to: Addressees, own: Ints | None, fields: dict[str, Any], zone: str, heading: Heading
) -> AgentMessage:
    """`own` are the homes that send, if a group does."""
    endpoint, sender_rows, rows = to
    if isinstance(rows, int) and endpoint.vectorised and endpoint.site:
        rows = np.full(1 if sender_rows is None else len(sender_rows), rows)
    to_many = isinstance(rows, np.ndarray)
    values, by_home = {}, []
    for key, value in fields.items():
        if isinstance(value, PerHome) and rows is not None and value.values.ndim:
            value = for_each_home(value.values, np.atleast_1d(rows), len(endpoint.present), f"field '{key}'")[rows]
            by_home += [key] * to_many
        elif own is not None and isinstance(value, np.ndarray) and value.ndim:
            value = for_each_home(value, own, len(sender.endpoint.present), f"field '{key}'")[sender_rows]
            by_home.append(key)
        values[key] = checked_field(key, value)
    route = Route(sender.party, party(endpoint, rows if isinstance(rows, int) else None), zone)
    if sender_rows is None and not to_many:
        return AgentMessage(route, values, *heading)
    message = GroupMessage(route, values, *heading)
    message.sender_rows, message.recipient_rows = _read_only(sender_rows), _read_only(rows) if to_many else None
    message.by_home = tuple(by_home)
    return message


def _read_only(rows: Any) -> Any:
    if rows is not None:
        rows.setflags(write=False)
    return rows
