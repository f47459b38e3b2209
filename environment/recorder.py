"""The recorder: totals for every row, and series summed over rows.

Intervals are buffered and booked a batch at a time, so that bookkeeping costs a step almost nothing. Memory grows
with rows plus steps, not with their product, unless a row's own series are asked for.
"""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from typing import Self, cast

import numpy as np
import pyarrow as pa

from .arrays import NOTICEABLE_KW, Floats, positive, some, total
from .bus import Mail
from .log import LONG_ROW, Entry, Log, as_table
from .roles import Member, Role
from .site import Site

# Larger batches fall out of the processor's cache, and keep the garbage collector busy.
BATCH_INTERVALS, BATCH_VALUES = 256, 30_000


def _summed(table: Floats) -> Floats:
    """Each line's sum. A table that repeats one line, and so has a stride of 0, is summed only once."""
    return np.asarray(table.sum(axis=1) if table.strides[0] else table[:1].sum(axis=1).repeat(len(table)))


def difference(device: Member, mail: Mail, row: int) -> str:
    """Why a device's flow differs from its set-point, or else from its default. It is empty if they agree."""
    offer, delivery, point = mail.offers[device.name], mail.deliveries[device.name], mail.set_points.get(device.name)
    commanded_kw = (offer.default_kw if point is None else cast(Floats, point.power_kw)).item(row)
    asked_kw = cast(Floats, delivery.asked_kw).item(row)
    delivered_kw = delivery.flows_kw[device.carrier].item(row)
    if mail.held_back and device.name in mail.held_back and (cause := mail.held_back[device.name].text(row)):
        return cause
    causes = []
    if offer.out is not None and offer.out[row]:
        causes.append("out of service")
    elif abs(asked_kw - commanded_kw) > NOTICEABLE_KW:
        causes.append(device.limit(offer, commanded_kw, row))
    if abs(delivered_kw - asked_kw) > NOTICEABLE_KW:
        raised = delivered_kw > asked_kw
        if device.role is Role.CONNECTION:
            causes.append(f"took the difference at the {device.carrier} node")
        elif device.role is Role.CONVERTER and not raised and (source := getattr(device, "source", None)):
            causes.append(f"turned down: its {source} was short, or its {device.carrier} had no use")
        else:
            causes.append(f"the {device.carrier} node {'was short' if raised else 'had a surplus'}")
    return "; ".join(causes)


class Recorder:
    """The record of one site. `watched` are the rows whose own series and decisions are kept."""

    def __init__(self, site: Site, watched: Sequence[int]) -> None:
        self.site, self.watched = site, tuple(watched)
        self.first_site = site  # a change during the run puts another in the place of `site`
        self.balance_error_kwh = 0.0
        # Keys are (device, quantity). The device is empty for what belongs to the nodes.
        self.totals: dict[tuple[str, str], Floats] = {}
        self.peaks: dict[tuple[str, str], Floats] = {}
        self.batches: list[dict[tuple[str, str], Floats]] = []
        self.watched_batches: list[dict[tuple[str, str], Floats]] = []
        self.decisions: list[pa.Table] = []
        self._entries: list[Entry] = []
        self._batch_size = max(1, min(BATCH_INTERVALS, BATCH_VALUES // site.rows))

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = copy(self)  # what is booked never changes, so only the containers are copied
        twin.__dict__.update({key: copy(value) for key, value in vars(self).items() if isinstance(value, list | dict)})
        return twin

    def add(self, entry: Entry) -> None:
        self._entries.append(entry)
        if len(self._entries) >= self._batch_size:
            self.flush()

    def flush(self) -> None:
        entries, self._entries = self._entries, []
        if not entries:
            return
        hours = np.array([entry.interval.hours for entry in entries])[:, None]
        if not some(hours != hours[0]):  # numpy multiplies by one number several times faster than by a column
            hours = np.broadcast_to(hours[0], hours.shape)
        batch = {("", "start_s"): np.array([entry.interval.start_s for entry in entries], float)}
        watched = {}
        flows_kw: dict[str, dict[str, Floats]] = defaultdict(dict)

        def keep(key: tuple[str, str], values: Floats, weights: Floats | None = None, *, by_row: bool = True) -> None:
            batch[key] = _summed(values if weights is None else values * weights)
            if by_row and self.watched and self.site.name:
                watched[key] = values[:, self.watched]

        for name, device in self.site.devices.items():
            log = Log(name, entries, hours)
            for carrier, flow_kw in log.flows_kw.items():
                flows_kw[carrier][name] = flow_kw
                keep((name, f"{carrier}_kw"), flow_kw)
                self._book_flow(name, carrier, flow_kw, hours)
            for bound in ("min_kw", "max_kw"):
                keep((name, f"offer.{bound}"), log.offered(bound), by_row=False)
            for line, amounts in device.account(log).items():
                keep((name, line), amounts, by_row=False)
                self._add((name, line), amounts)
            for gauge, values in device.gauges(log.states()).items():
                keep((name, f"gauge.{gauge}"), values, device.present / max(device.present.sum(), 1))
            for row in self.watched:
                self._note_decisions(device, entries, log, row)
        for carrier, parts_kw in flows_kw.items():
            spilled_kw = as_table([entry.spilled_kw[carrier] for entry in entries])
            keep(("", f"{carrier}_kw"), -spilled_kw, by_row=False)
            self._add(("", f"spilled_kwh.{carrier}"), spilled_kw * hours)
            net_kw = total([parts_kw[name] for name in sorted(parts_kw)], spilled_kw)
            error_kwh = np.abs(net_kw - spilled_kw) * hours
            self.balance_error_kwh = max(self.balance_error_kwh, float(error_kwh.max()))
        self.batches.append(batch)
        self.watched_batches.append(watched)

    def _book_flow(self, name: str, carrier: str, flow_kw: Floats, hours: Floats) -> None:
        zero, key = self.site.zero, (name, f"supplied_kw.{carrier}")
        most_kw = flow_kw.max(axis=0)
        self.peaks[key] = np.maximum(self.peaks.get(key, zero), most_kw)
        # Most devices only supply or only draw.
        if not some(most_kw > 0):
            supplied_kwh, drawn_kwh = zero[None], flow_kw * -hours
        elif flow_kw.min() >= 0:
            supplied_kwh, drawn_kwh = flow_kw * hours, zero[None]
        else:
            flow_kwh = flow_kw * hours
            supplied_kwh = positive(flow_kwh)
            drawn_kwh = supplied_kwh - flow_kwh
        self._add((name, f"supplied_kwh.{carrier}"), supplied_kwh)
        self._add((name, f"drawn_kwh.{carrier}"), drawn_kwh)

    def _add(self, key: tuple[str, str], amounts: Floats) -> None:
        """Add interval by interval, so that a total does not depend on where batches end or on the other rows."""
        before = self.totals.get(key, self.site.zero)
        if self.site.rows >= LONG_ROW:
            self.totals[key] = summed = before + amounts[0]
            for line in amounts[1:]:
                summed += line
            return
        lines = np.concatenate([before[None], amounts])
        # numpy sums a single column in pairs, which rounds differently; `cumsum` keeps to the order.
        self.totals[key] = lines.sum(axis=0) if self.site.rows > 1 else lines.cumsum(axis=0)[-1].copy()

    def _note_decisions(self, device: Member, entries: Sequence[Entry], log: Log, row: int) -> None:
        """Keep each set-point with its reason, and each time that a device without one was moved."""
        name = device.name
        points = [entry.mail.set_points.get(name) for entry in entries]
        commanded_kw = np.array([np.nan if p is None else cast(Floats, p.power_kw).item(row) for p in points])
        delivered_kw = log.flows_kw[device.carrier][:, row]
        no_set_point = np.isnan(commanded_kw)
        if not device.present[row] or (device.role is Role.CONNECTION and no_set_point.all()):
            return
        expected_kw = np.where(no_set_point, log.offered("default_kw")[:, row], commanded_kw)
        differs = np.abs(delivered_kw - expected_kw) > NOTICEABLE_KW
        kept = np.flatnonzero(differs | ~no_set_point)
        if not len(kept):
            return
        lines = [(entries[index], points[index], differs.item(index)) for index in kept.tolist()]
        columns = {
            "time": [entry.interval.start_s for entry, _, _ in lines],
            "hours": log.hours[kept, 0],
            "device": [self.site.agent(row, name)] * len(kept),
            "controller": [entry.mail.sender(name, row) for entry, _, _ in lines],
            "commanded_kw": commanded_kw[kept],
            "delivered_kw": delivered_kw[kept],
            "reason": ["" if point is None else point.why(row) for _, point, _ in lines],
            "difference": [difference(device, entry.mail, row) if moved else "" for entry, _, moved in lines],
        }
        self.decisions.append(pa.table(columns))
