"""How the stack calls a user's controller."""

import pytest

import hearthgrid as hg
from helpers import demand, grid, refusal, run


@pytest.mark.parametrize("all_rows", [False, True])
def test_a_decide_that_takes_no_observation_is_refused_with_the_remedy(all_rows):
    class Blind(hg.Controller):
        vectorised = all_rows

        def decide(self):
            return {}

    message = refusal(run, 1, {"load": demand(1), "grid": grid()}, [Blind()])
    assert message.startswith("controller Blind at 2023-01-02 00:00: it raised TypeError")
    assert message.endswith("takes 1 positional argument but 2 were given. Define it as decide(self, seen).")
