"""The parts of an explanation that tell of agents' messages."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..environment.agent_messages import AgentMessage, GroupMessage
from ..environment.bus import Mail
from ..environment.messages import tidy
from ..environment.site import Site

MOST_LISTED = 30


def chain_lines(last: AgentMessage | None, site: Site, row: int) -> Iterator[str]:
    """The last message that a decider had heard, after those that led to it, with one home's part of a group's."""
    if last is not None:
        chain = last.chain()
        yield "  The messages behind it, the latest last:"
        if chain[0].cause is not None:
            yield "    (earlier ones are left out)"
        yield from (f"    {_for_home(message, site, row)}" for message in chain)


def _for_home(message: AgentMessage, site: Site, row: int) -> AgentMessage:
    recipient = message.route.recipient
    if not isinstance(message, GroupMessage) or recipient.label.partition(".")[0] != site.name:
        return message
    entries = np.flatnonzero(message.recipient_rows == row)
    if len(entries) != 1 or message.sender_rows is not None:
        return message.part(entries) if len(entries) else message
    own = replace(recipient, name=site.agent(row, recipient.label.partition(".")[2]), row=row)
    return message.single(entries.item(), replace(message.route, recipient=own))


def talk_lines(name: str, heard: list[AgentMessage]) -> Iterator[str]:
    """The messages of an interval that an agent got or sent."""
    own = [message for message in heard if message.is_from(name) or message.is_for(name)]
    yield "Its messages that arrived in this interval:" if own else "No message to or from it arrived in this interval."
    yield from (f"  {message}" for message in own[:MOST_LISTED])
    if len(own) > MOST_LISTED:
        yield f"  ... and {len(own) - MOST_LISTED:,} more"


def command_lines(name: str, site: Site, mail: Mail) -> Iterator[str]:
    """The set-points in force at a site that an agent gave."""
    for device, held in sorted(mail.commands.items()):
        for place, command in enumerate(held.commands):
            rows = np.flatnonzero(held.source == place)
            if command.sender == name and len(rows):
                target = (
                    site.agent(rows.item(), device) if len(rows) == 1 else f"{site.path(device)} in {len(rows):,} homes"
                )
                power_kw = np.asarray(mail.set_points[device].power_kw)[rows].sum()
                yield f"It commands {target} to {tidy(power_kw)} kW{' in all' * (len(rows) > 1)}: {command.reason}."
