"""The errors that a user is meant to read."""

import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, what is wrong, and what to do about it."""

    place: str
    cause: str
    remedy: str

    def within(self, outer: str) -> "Fault":
        """The same fault, placed inside a file or key."""
        return Fault(": ".join(part for part in (outer, self.place) if part), self.cause, self.remedy)

    def __str__(self) -> str:
        return f"{self.place + ': ' if self.place else ''}{self.cause}. {self.remedy}."


class InputError(Exception):
    """Input was refused. `faults` holds everything that was found wrong with it."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def within(self, outer: str) -> "InputError":
        return InputError(*(fault.within(outer) for fault in self.faults))

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class ControllerError(InputError):
    """A controller raised an exception, or returned set-points that cannot be used."""


class AgentError(InputError):
    """A user's agent raised an exception, or asked for something that cannot be done."""


class InputWarning(UserWarning):
    """Input that could mean two things was taken in one way, and this says which."""


def refuse(place: str, cause: str, remedy: str) -> InputError:
    """An error with one fault. Write the cause in lower case and the remedy as a sentence, both without a stop."""
    return InputError(Fault(place, cause, remedy))


def users_line(error: Exception) -> str | None:
    """The last line that an error passed in the first file of a user's that it came through."""
    lines: list[tuple[str, int]] = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if ".examples." in module or not module.startswith(("hearthgrid.", "contextlib")):
            lines.append((frame.f_code.co_filename, line))
    own = [f"{Path(file).name}, line {line}" for file, line in lines if file == lines[0][0]]
    return own[-1] if own else None


def faults_in_users_code(error: Exception, place: str, if_not_called: str) -> tuple[Fault, ...]:
    """What a user's code raised. `if_not_called` is the remedy where the call itself failed."""
    if isinstance(error, InputError):
        return error.within(place).faults
    line = users_line(error)
    text = error.args[0] if isinstance(error, KeyError) and " " in str(error) else error
    return (Fault(place, f"it raised {type(error).__name__}: {text}", f"Mend {line}" if line else if_not_called),)


def suggest(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else all of them."""
    names = sorted(known)
    if nearest := get_close_matches(str(word), names, n=1) or get_close_matches(str(word).lower(), names, n=1):
        return f"Did you mean '{nearest[0]}'? Use that, or one of: {', '.join(names)}"
    return f"Use one of: {', '.join(names)}" if names else "Remove it: none is defined"
