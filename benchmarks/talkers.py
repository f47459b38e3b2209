"""The agents that `messages.py` adds to a town: a broadcast and a reply in every step."""

import hearthgrid as hg


class Operator(hg.Agent):
    def step(self) -> None:
        self.send("homes.keepers", "price", price=self.seen["grid"].import_price)

    def on_message(self, message: hg.AgentMessage) -> None:
        self.load_kw = message["load_kw"].sum()


class Keepers(hg.Agent):
    vectorised = True

    def on_message(self, message: hg.AgentMessage) -> None:
        self.reply(message, "load", load_kw=self.seen["load"].power_kw)
