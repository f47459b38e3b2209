"""Times agents' messages: python benchmarks/messages.py

A message between plain agents is set beside one between two SimPy processes through a `Store`. Then `community-year` is
run with and without a broadcast and a reply in every step. Each pair takes turns, and the medians are given.
"""

import argparse
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import simpy
from measure import duration, setting, timed_run
from speed import PUBLIC
from works import write_works

import hearthgrid as hg

STEPS, PER_STEP = 50, 1000
TALKERS = Path(__file__).with_name("talkers.py")


class Player(hg.Agent):
    """Two of these pass a number back and forth, `PER_STEP` times in each step."""

    def step(self) -> None:
        if self.name == "left":
            self.send("right", "ball", count=1)

    def on_message(self, message: hg.AgentMessage) -> None:
        if message["count"] < PER_STEP:
            self.send(message.sender, "ball", count=message["count"] + 1)


def between_agents_s() -> float:
    """What a message adds to a run, with its share of the result's table."""
    silent_s, _ = _run({"left": hg.Agent, "right": hg.Agent})
    talking_s, sent = _run({"left": Player, "right": Player})
    return (talking_s - silent_s) / sent


def _run(agents: dict[str, type]) -> tuple[float, int]:
    time = {"start": "2023-01-02", "step": "1h", "duration": f"{STEPS}h"}
    devices = {"grid": {"kind": "grid", "import_price": 0.2}}
    scenario = hg.Scenario(time=time, devices=devices, agents=agents)
    began = process_time()
    sent = hg.run(scenario).summary["messages"]["sent"]
    return process_time() - began, sent


def through_a_store_s() -> float:
    env = simpy.Environment()
    stores = {name: simpy.Store(env) for name in ("left", "right")}

    def player(name: str) -> Iterator[Any]:
        while True:
            message = yield stores[name].get()
            if message["count"] < STEPS * PER_STEP:
                stores[message["sender"]].put({"sender": name, "kind": "ball", "count": message["count"] + 1})

    for name in stores:
        env.process(player(name))
    stores["right"].put({"sender": "left", "kind": "ball", "count": 1})
    began = process_time()
    env.run()
    return (process_time() - began) / (STEPS * PER_STEP)


def compare(title: str, rounds: int, first: Callable[[], float], second: Callable[[], float]) -> None:
    """Ratios are taken between neighbouring runs, as the machine's speed drifts."""
    pairs = [(first(), second()) for _ in range(rounds)]
    ratios, (first_s, second_s) = [a / b for a, b in pairs], map(median, zip(*pairs, strict=True))
    spread = f"{median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f})"
    print(f"{title}: {duration(first_s)} against {duration(second_s)}, {spread}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="how often each is run")
    rounds = max(parser.parse_args().rounds, 1)
    print(setting())
    compare("A message, and one through a SimPy Store", 10 * rounds, between_agents_s, through_a_store_s)
    talk = {
        "agents": json.dumps({"operator": {"kind": f"{TALKERS}:Operator"}}),
        "households.homes.agents": json.dumps({"keepers": {"kind": f"{TALKERS}:Keepers"}}),
    }
    with TemporaryDirectory() as scratch:
        file = (PUBLIC if PUBLIC.is_dir() else write_works(Path(scratch))) / "community-year.yaml"
        compare(
            "community-year with talk, and without",
            rounds,
            lambda: timed_run(file, talk, "--allow-plugins").processor_s,
            lambda: timed_run(file).processor_s,
        )


if __name__ == "__main__":
    main()
