"""Cars' stays, laid over the intervals of a window."""

from typing import NamedTuple

import numpy as np

from ...environment.arrays import Flags, Floats, Ints


class Lane(NamedTuple):
    """Stays of which no two share an interval. Each array has an entry for each interval, and a line for each car.

    `depart_s` and `energy_kwh` are those of the stay that an interval is `inside`, and mean nothing elsewhere.
    """

    inside: Flags
    begins: Flags
    leaves: Flags
    plugged_s: Floats
    depart_s: Floats
    energy_kwh: Floats


def lanes_of(stays: Floats, edges_s: Ints, *, one_row: bool) -> list[Lane]:
    """Each stay goes to the first lane that is free. For `one_row`, the arrays have no line for the car."""
    real = stays[:, :, 0] < edges_s[-1]
    arrive_s, depart_s, energy_kwh = np.where(real, np.moveaxis(stays, 2, 0), 0.0)
    first, last = np.maximum(edges_s.searchsorted(arrive_s, side="right") - 1, 0), edges_s.searchsorted(depart_s) - 1
    numbers, intervals, lanes = _lane_numbers(first, last, real), np.arange(len(edges_s) - 1), []
    for number in range(numbers.max() + 1):
        cars, places = np.nonzero(real & (numbers == number))
        begun = np.full((len(stays), len(intervals)), -1)
        begun[cars, first[cars, places]] = cars * stays.shape[1] + places
        stay = np.maximum.accumulate(begun, axis=1)
        last_interval, until_s = last.take(stay), depart_s.take(stay)
        inside = (stay >= 0) & (intervals <= last_interval)
        plugged_s = (np.minimum(edges_s[1:], until_s) - np.maximum(edges_s[:-1], arrive_s.take(stay))) * inside
        lane = Lane(
            inside, begun >= 0, inside & (intervals == last_interval), plugged_s, until_s, energy_kwh.take(stay)
        )
        lanes.append(Lane(*(each[0] for each in lane)) if one_row else lane)
    return lanes


def _lane_numbers(first: Ints, last: Ints, real: Flags) -> Ints:
    """`first` and `last` are the intervals that each stay touches."""
    numbers = np.zeros(first.shape, np.int64)
    if len(cars := np.flatnonzero((real[:, 1:] & (first[:, 1:] <= last[:, :-1])).any(axis=1))):
        busy_until = np.full((len(cars), first.shape[1]), -1)
        for place in range(first.shape[1]):
            free = (busy_until < first[cars, place, None]).argmax(axis=1)
            numbers[cars, place] = free * real[cars, place]
            busy_until[np.arange(len(cars)), free] = last[cars, place]
    return numbers
