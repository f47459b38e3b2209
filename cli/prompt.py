"""The debugger's prompt."""

import cmd
import inspect
import re
import shlex
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..environment.errors import InputError, refuse, suggest
from ..environment.timeline import parse_duration_s
from ..scenarios.replacement import as_entry, replacing_controllers
from ..scenarios.schema.amounts import number
from ..simulation.breakpoints import WORDS
from ..simulation.simulation import Simulation
from .options import note, parse_changes

HISTORY_FILE = ".hearthgrid_history"
MOST_LISTED = 60


class Prompt(cmd.Cmd):
    """Each `do_` method is a command, whose first line of help is its usage. An empty line repeats a step."""

    def __init__(self, simulation: Simulation) -> None:
        super().__init__()
        self.runs, self.current = {"main": simulation}, "main"
        self.failed, self.interactive = False, sys.stdin.isatty()
        self.use_rawinput = self.interactive
        self._set_prompt()

    @property
    def simulation(self) -> Simulation:
        return self.runs[self.current]

    def _set_prompt(self) -> None:
        simulation = self.simulation
        phase = "" if simulation.running else " end"
        if simulation.phase != "events":
            phase = f" {simulation.phase}"
        self.prompt = f"({self.current} {simulation.now:%Y-%m-%d %H:%M}{phase}) " if self.interactive else ""

    def talk(self) -> None:
        """Read commands until `quit` or the end of the input. Ctrl-C gives up the line, not the run."""
        readline: Any = None
        with suppress(ImportError, OSError, RuntimeError):
            if self.interactive:
                import readline

                readline.set_completer_delims(" ")
                readline.read_history_file(Path.home() / HISTORY_FILE)
        if self.interactive:
            print(f"{self.simulation!r}\nType help for the commands. Tab completes them, and agents' names.")
        while True:
            try:
                self.cmdloop()
                break
            except KeyboardInterrupt:
                if not self.interactive:
                    raise
                print()
        with suppress(OSError, RuntimeError):
            if readline:
                readline.set_history_length(1000)
                readline.write_history_file(Path.home() / HISTORY_FILE)

    def onecmd(self, line: str) -> bool:
        name, _, rest = line.strip().partition(" ")
        try:
            if name in ("quit", "exit", "EOF"):
                return True
            if not name:
                if self.interactive and self.lastcmd.partition(" ")[0] in ("step", "phase", "message", "back"):
                    self.onecmd(self.lastcmd)
            elif not name.startswith("#"):
                self.lastcmd = line.strip()
                self._call(name.replace("-", "_"), rest)
        except InputError as error:
            self.failed = True
            sys.stdout.flush()
            note(f"Error: {error}")
        except KeyboardInterrupt:
            if not self.interactive:
                raise
            self.simulation.back()  # it may have been half way through a phase
            print(f"Interrupted. {self.simulation!r}")
        self._set_prompt()
        return False

    def _commands(self) -> dict[str, Callable[..., None]]:
        return {name[3:]: getattr(self, name) for name in vars(Prompt) if name.startswith("do_")}

    def _call(self, name: str, rest: str) -> None:
        commands = self._commands()
        if name not in commands:
            raise refuse(name, "there is no such command", suggest(name, commands))
        try:
            words = shlex.split(rest)
            inspect.signature(commands[name]).bind(*words)
        except (ValueError, TypeError):
            raise refuse(name, "its words do not fit", f"Write: {_help(commands[name])[0]}") from None
        commands[name](*words)

    def completedefault(self, *ignored: Any) -> list[str]:
        text, line = ignored[0], ignored[1]
        names = list(self.runs) if line.startswith(("switch", "diff")) else self._agent_names(text)
        if line.startswith("break"):
            names += WORDS
        return [name for name in names if name.startswith(text)]

    def _agent_names(self, start: str) -> list[str]:
        """The names that begin with `start`, each cut after its next slash, as a town has thousands."""
        names = (name for name in self.simulation.agents.names if name.startswith(start))
        splits = (name.removeprefix(start).partition("/") for name in names)
        return list(dict.fromkeys(start + head + slash for head, slash, _ in splits))

    def _time(self, words: tuple[str, ...]) -> Any:
        """A full time, a time of the present day, or a duration from now such as +6h."""
        text, simulation = " ".join(words), self.simulation
        if text.startswith(("+", "-")):
            sign = -1 if text.startswith("-") else 1
            return simulation.timeline.local(simulation.now.timestamp() + sign * parse_duration_s(text[1:]))
        if re.fullmatch(r"\d\d?:\d\d", text):
            return f"{simulation.now:%Y-%m-%d} {text:0>5}"
        return text or None

    def do_help(self, name: str = "") -> None:
        """help [COMMAND]
        List the commands, or describe one.
        """
        commands = self._commands()
        for each in [commands[name]] if name in commands else commands.values():
            usage, summary, *more = _help(each)
            print(f"{usage:<34}{summary}", *(more if name in commands else ()), sep="\n  ")

    def do_step(self, count: str = "1") -> None:
        """step [N]
        Take one step, or several.
        """
        for _ in range(min(_count(count), self.simulation.timeline.steps)):
            self.simulation.step()
        print(self.simulation)

    def do_phase(self) -> None:
        """phase
        Run one phase, and show its messages.
        """
        print(*self.simulation.step_phase(), self.simulation, sep="\n")

    def do_message(self) -> None:
        """message
        Show the next message, running on as far as that needs.
        """
        print(self.simulation.step_message() or "The run has ended.")

    def do_to(self, first: str, *more: str) -> None:
        """to TIME
        Go to a time, forwards or back, stopping at breakpoints.
        A time is 2011-01-10 18:00, or 18:00 on the present day, or +6h or -1h from now.
        """
        print(self.simulation.run_to(self._time((first, *more))) or self.simulation)

    def do_continue(self) -> None:
        """continue
        Run to the next breakpoint, or to the end.
        """
        print(self.simulation.resume() or self.simulation)

    def do_back(self, count: str = "1") -> None:
        """back [N]
        Step back, undoing overrides on the way.
        """
        self.simulation.back(_count(count))
        print(self.simulation)

    def do_break(self, *condition: str) -> None:
        """break [CONDITION]
        Add a breakpoint, and list them.
        event | start [DEVICE] | stop [DEVICE] | unserved [LOAD] | unfollowed [DEVICE] | battery.soc < 0.2
        message [KIND] [from NAME] [to NAME] | lost [KIND] [from NAME] [to NAME]
        """
        if condition:
            self.simulation.break_on(" ".join(condition))
        lines = [f"{n}: {each.text}" for n, each in enumerate(self.simulation.breakpoints, 1)]
        print("\n".join(lines) or "No breakpoints.")

    def do_clear(self, which: str = "") -> None:
        """clear [N]
        Remove one breakpoint, or all.
        """
        breakpoints = self.simulation.breakpoints
        if not which:
            breakpoints.clear()
        elif _count(which) > len(breakpoints):
            raise refuse("clear", f"there is no breakpoint {which}", "List them with `break`")
        else:
            del breakpoints[_count(which) - 1]
        self.do_break()

    def do_agents(self, start: str = "") -> None:
        """agents [START]
        List the agents, or those whose names begin so.
        """
        names = self._agent_names(start)
        if len(names) > MOST_LISTED:
            names[MOST_LISTED:] = [f"... and {len(names) - MOST_LISTED:,} more"]
        print(*names, sep="  ")

    def do_show(self, agent: str) -> None:
        """show AGENT
        Show a device's ratings, state and last flows, or what an agent remembers.
        """
        found = self.simulation.agents[agent]
        devices = getattr(found, "devices", {}) if found.kind == "household" else {}
        print(found, *devices.values(), sep="\n")

    def do_messages(self, agent: str = "") -> None:
        """messages [AGENT]
        Show the messages of this interval, or of the last.
        """
        own = [each for each in self.simulation.messages if not agent or each.is_for(agent) or each.is_from(agent)]
        print("\n".join(map(str, own)) or "No messages.")

    def do_explain(self, agent: str, *time: str) -> None:
        """explain AGENT [TIME]
        Say what an agent does now, or at a time, and why.
        """
        print(self.simulation.explain(agent, self._time(time)))

    def do_why_not(self, device: str, power_kw: str, *time: str) -> None:
        """why_not DEVICE KW [TIME]
        Ask milp what another flow would cost, or what forbids it.
        """
        print(self.simulation.why_not(device, number(power_kw), self._time(time)))

    def do_override(self, device: str, power_kw: str, duration: str = "") -> None:
        """override DEVICE KW [DURATION]
        Set a flow by hand, for this step or longer. Negative draws.
        """
        self.simulation.override(device, number(power_kw), duration or None)
        print(f"{device} is set to {power_kw} kW for {duration or 'this step'}.")

    def do_fork(self, name: str, *changes: str) -> None:
        """fork NAME [KEY=VALUE ...]
        Copy the run, with changes, and switch to the copy.
        Besides any scenario key: controller=fel, islanding=6h, or outage=DEVICE:2h from now.
        """
        if name in self.runs:
            raise refuse("fork", f"there is already a run '{name}'", "Choose another name")
        keys, now = parse_changes(changes, "fork"), self.simulation.now
        if "controller" in keys:
            stage = self.simulation.definition.begun_by(round(now.timestamp()))[-1]
            entry = as_entry(keys.pop("controller"))
            keys = replacing_controllers(stage.keys, stage.blueprint.sites, entry) | keys
        events = [{"kind": "islanding", "start": now, "duration": keys.pop("islanding")}] if "islanding" in keys else []
        if "outage" in keys:
            device, _, duration = str(keys.pop("outage")).rpartition(":")
            events.append({"kind": "outage", "device": device, "start": now, "duration": duration})
        self.runs[name] = self.simulation.fork(keys, events=events)
        self.do_switch(name)

    def _run(self, name: str) -> Simulation:
        if name not in self.runs:
            raise refuse("", f"there is no run '{name}'", suggest(name, self.runs))
        return self.runs[name]

    def do_switch(self, name: str = "") -> None:
        """switch [NAME]
        Switch to another run, and list them.
        """
        if name:
            self._run(name)
            self.current = name
        for each, simulation in self.runs.items():
            print(f"{'*' if each == self.current else ' '} {each}: {simulation!r}")

    def do_diff(self, name: str = "main") -> None:
        """diff [NAME]
        Finish copies of this run and of main, or another, and compare them.
        """
        print(f"this: {name}; other: {self.current}")
        print(self._run(name).fork().finish().difference(self.simulation.fork().finish()))

    def do_summary(self) -> None:
        """summary
        Show the result so far.
        """
        print(self.simulation.result())

    def do_save(self, folder: str) -> None:
        """save DIR
        Finish a copy of this run, and save it.
        """
        print(f"Saved in {self.simulation.fork().finish().save(folder)}")

    def do_quit(self) -> None:
        """quit
        Leave.
        """


def _help(command: Callable[..., None]) -> list[str]:
    return (inspect.getdoc(command) or "").splitlines()


def _count(text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,8}", text):
        raise refuse("", f"'{text}' is not a count", "Give a whole number of 1 or more")
    return int(text)
