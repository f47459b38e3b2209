"""The messages between a community's planner and its households.

Each tells of the intervals between `edges_s`, in seconds since 1970. A draw is positive into the home.
"""

from ...environment.arrays import Floats, Ints

DRAW_REQUEST, EXPECTED_DRAW = "draw_request", "expected_draw"
PRICE, PLANNED_DRAW = "price", "planned_draw"
ALLOCATION, AGREED = "allocation", "agreed"
ANSWERS = {DRAW_REQUEST: EXPECTED_DRAW, PRICE: PLANNED_DRAW, ALLOCATION: AGREED}

ELECTRICITY = "electricity"


def draw_field(carrier: str) -> str:
    return f"{carrier}_kw"


def price_field(carrier: str) -> str:
    return f"{carrier}_price"


def with_lines(table: Floats, rows: Ints, lines: Floats | float) -> Floats:
    """A copy in which some homes have other lines. Tables are shared between forks, and never changed."""
    table = table.copy()
    table[rows] = lines
    return table
