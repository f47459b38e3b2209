"""What agents and controllers have in common: they send messages, get them, and ask to be woken."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

from ..environment.agent_messages import AgentMessage
from ..environment.errors import refuse
from ..environment.mailbox import Mailbox
from ..environment.router import Router
from ..environment.timeline import epoch_s, parse_delay_s


class Messenger:
    """The run lends it `_router` and `_mailbox`. In a vectorised one, `rows` picks the homes that act."""

    _router: Router
    _mailbox: Mailbox

    def on_message(self, message: AgentMessage) -> None:
        """Called when a message arrives."""
        if "_router" in vars(self) and type(self).on_message is Messenger.on_message:
            self._router.warn(f"{self._mailbox.party.label} was sent '{message.kind}', but has no method on_message")

    def on_wake(self) -> None:
        """Called at the time that `wake` asked for."""

    @contextmanager
    def _connected(self, router: Router, mailbox: Mailbox) -> Iterator[None]:
        """For the length of one call. A controller is copied and saved in between, and must then hold neither."""
        vars(self).update(_router=router, _mailbox=mailbox)
        try:
            yield
        finally:
            del vars(self)["_router"], vars(self)["_mailbox"]

    def _checked_router(self) -> Router:
        if "_router" not in vars(self):
            cause = f"this {type(self).__name__} is not taking part in a run now"
            raise refuse("", cause, "Act in a method that the run calls, such as step, before_decide or on_message")
        return self._router

    def send(self, to: Any, kind: str, *, rows: Any = None, **fields: Any) -> None:
        """Send to a name, a group's such as `homes.keeper`, `./NAME` in its own home, `topic:NAME`, or a list."""
        try:
            router = self._router
        except AttributeError:
            router = self._checked_router()
        router.send(self._mailbox, to, kind, fields, rows)

    def reply(self, message: AgentMessage, kind: str, **fields: Any) -> None:
        """Send to whoever sent a message, home by home."""
        if not isinstance(message, AgentMessage):
            raise refuse("", f"it replied to {message!r}, which is no message", 'Write self.reply(message, "kind")')
        self._checked_router().reply(self._mailbox, message, kind, fields)

    def wake(self, after: str | timedelta | None = None, *, at: str | datetime | None = None, rows: Any = None) -> None:
        """Have `on_wake` called after a duration such as `40min`, or at a local time."""
        router = self._checked_router()
        if (after is None) == (at is None):
            raise refuse("", "a wake-up needs one time", 'Write self.wake(after="40min") or self.wake(at=TIME)')
        if type(self).on_wake is Messenger.on_wake:
            raise refuse("", "it asked to be woken, but has no method on_wake", "Add `def on_wake(self)`")
        timeline = router.wiring.timeline
        delay_s = parse_delay_s(after) if at is None else epoch_s(at, timeline.zone) - router.recipients.clock.env.now
        if delay_s < 0:
            raise refuse("", f"it asked to be woken at {at}, which has passed", "Give a time from now on")
        router.wake(self._mailbox, delay_s, rows)

    def subscribe(self, topic: str, *, rows: Any = None) -> None:
        """Get what others send to `topic:NAME` from now on."""
        self._checked_router().subscribe(self._mailbox, topic, rows, joins=True)

    def unsubscribe(self, topic: str, *, rows: Any = None) -> None:
        self._checked_router().subscribe(self._mailbox, topic, rows, joins=False)
