"""Outages of links stop messages and cut no power, so the report and the plots draw them apart from other events."""

import pandas as pd

LINK_OUTAGE = "#7048e8"


def of_links(events: pd.DataFrame) -> "pd.Series[bool]":
    """Which events they are. The table has no column for an event's kind, so its title has to tell."""
    return events["event"].astype(str).str.match(r"(?s)outage of the link (from .+ to|between .+ and) ")
