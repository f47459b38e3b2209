// The charts against time, which zoom together.
//
// Plotly knows no time zones, so the axis is plain seconds, and ticks and tooltips are made here. Where more steps are
// in view than a screen can show they are averaged, and zooming in brings them back.

const MOST_POINTS = 1500;
const MEANS = [
  [5 * MINUTE, "5-minute"],
  [15 * MINUTE, "15-minute"],
  [HOUR, "hourly"],
  [DAY, "daily"],
  [7 * DAY, "7-day"],
];
const MARGIN = { l: 54, r: 8, t: 6, b: 24 };

/** The steps between two times in bins: each bin's first step and its time, and then the last one's end. */
function binned(record, from, until) {
  const { edges, clock } = record, first = record.stepAt(from), last = record.stepAt(until - 1e-3) + 1;
  const few = last - first <= MOST_POINTS;
  const [length, name] = few ? [] : (MEANS.find(([each]) => (until - from) / each <= MOST_POINTS) ?? MEANS.at(-1));
  const steps = [];
  for (let step = first, before; step < last; step++) {
    const bin = few ? step : Math.floor(clock.wall(edges[step]) / length);
    if (bin !== before) steps.push(step);
    before = bin;
  }
  steps.push(last);
  return { name, steps, edges: steps.map((step) => edges[step]) };
}

/** Each bin's mean: of the positive part if `side` is 1, of the negative if it is -1, and of both if it is 0. */
function means(record, values, bins, side) {
  const lengths = record.columns.get(".length_s");
  return bins.steps.slice(1).map((end, n) => {
    let sum = 0;
    for (let step = bins.steps[n]; step < end; step++) {
      if (values[step] * side >= 0) sum += values[step] * lengths[step];
    }
    return sum / (bins.edges[n + 1] - bins.edges[n]);
  });
}

function panelsOf(record) {
  const { carriers, devices, colours } = record.about;
  const others = [{ name: "spill", colour: colours.spill }, { name: ".unserved", colour: colours.unserved }];
  const lines = (suffix, all) =>
    [...devices, ...others]
      .map(({ name, colour }) => ({ name, colour, values: record.columns.get(`${name}.${suffix}`) }))
      .filter(({ values }) => values && (all || values.some((value) => Math.abs(value) > 1e-4)));
  const flows = (title) => ({ title, unit: "kW", height: 230, stacked: true, lines: lines(`${title}_kw`) });
  return [
    ...carriers.map(flows),
    { title: "stores", unit: "% full", height: 140, scale: 100, range: [-4, 104], lines: lines("soc", true) },
    { title: "rooms", unit: "°C", height: 120, scale: 1, lines: lines("air_c", true) },
  ].filter((panel) => panel.lines.length);
}

class Panel {
  constructor(charts, keys) {
    Object.assign(this, keys, { charts, record: charts.record });
    this.plot = element("div.plot");
    this.plot.style.height = `${this.height}px`;
    this.marker = element("div.marker");
    this.tip = element("div.tip");
    this.area = element("div.area", this.marker, this.tip);
    this.area.style.inset = `${MARGIN.t}px ${MARGIN.r}px ${MARGIN.b}px ${MARGIN.l}px`;
    const frame = element("div.frame", this.plot, this.area);
    frame.onclick = (event) => this.holds(event) && charts.pick(this.timeAt(event));
    frame.onmousemove = (event) => this.point(event);
    frame.onmouseleave = () => this.tip.replaceChildren();
    const legend = element("div.legend", element("h3", this.title), ...this.lines.map((line) => this.key(line)));
    this.element = element("div.panel", legend, frame);
  }

  key(line) {
    const key = element("button", swatch(line.colour), line.name.replace(/^\./, ""));
    key.ariaPressed = true;
    key.onclick = () => {
      line.hidden = !line.hidden;
      key.ariaPressed = !line.hidden;
      this.draw();
    };
    return key;
  }

  holds({ clientX, clientY }) {
    const box = this.area.getBoundingClientRect();
    return clientX >= box.left && clientX <= box.right && clientY >= box.top && clientY <= box.bottom;
  }

  timeAt({ clientX }) {
    const box = this.area.getBoundingClientRect(), { from, until } = this.charts;
    return from + ((clientX - box.left) / box.width) * (until - from);
  }

  point(event) {
    if (!this.holds(event) || event.buttons) return this.tip.replaceChildren();
    const { bins, from, until } = this.charts, time = this.timeAt(event), bin = placeIn(bins.edges, time);
    const one = { steps: bins.steps.slice(bin, bin + 2), edges: bins.edges.slice(bin, bin + 2) };
    const rows = this.lines.map(({ name, colour, values }) => {
      const value = means(this.record, values, one, 0)[0] * (this.scale ?? 1);
      const label = element("span", swatch(colour), name.replace(/^\./, ""));
      return (!this.stacked || Math.abs(value) > 1e-4) && element("div", label, `${tidy(value)} ${this.unit}`);
    });
    const events = this.record.eventsIn(...one.edges).slice(0, 3).map(({ title }) => element("div", title));
    this.tip.replaceChildren(element("b", this.record.clock.span(...one.edges)), ...events, ...rows.filter(Boolean));
    const share = (time - from) / (until - from);
    this.tip.style.left = `${100 * share}%`;
    this.tip.style.translate = share > 0.5 ? "calc(-100% - 14px)" : "14px";
  }

  traces() {
    const { bins } = this.charts, shown = this.lines.filter((line) => !line.hidden);
    if (!this.stacked) {
      // A state is measured at its step's end, and a mean of many belongs in their middle.
      const x = bins.edges.slice(1).map((end, n) => (bins.name ? (bins.edges[n] + end) / 2 : end));
      return shown.map(({ colour, values }) => {
        const y = means(this.record, values, bins, 0).map((value) => value * this.scale);
        return { x, y, mode: x.length > 3 ? "lines" : "lines+markers", line: { color: colour, width: 1.6 } };
      });
    }
    return [1, -1].flatMap((side) =>
      shown.flatMap(({ name, colour, values }) => {
        const y = means(this.record, values, bins, side);
        const hatched = { fillpattern: { shape: "/", fgcolor: colour, bgcolor: "white", size: 5, solidity: 0.5 } };
        const fill = { fillcolor: colour, line: { width: 0, shape: "hv" }, ...(name === ".unserved" && hatched) };
        return y.some(Boolean) ? [{ x: bins.edges, y: [...y, y.at(-1)], stackgroup: `${side}`, ...fill }] : [];
      }),
    );
  }

  async draw() {
    const { from, until } = this.charts, { outage, link } = this.record.about.colours;
    const shade = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: outage, opacity: 0.22, line: { width: 1 } };
    // A link's outage cuts no power, so it keeps to the margin above the flows.
    const above = { yref: "paper", ysizemode: "pixel", yanchor: 1, y0: 1, y1: 5 };
    const strip = { type: "rect", ...above, fillcolor: link, line: { width: 1, color: link } };
    const marked = (event) => ({ ...(event.link ? strip : shade), x0: event.start_s, x1: event.end_s });
    const ticks = this.record.clock.ticks(from, until, Math.max(3, this.area.clientWidth / 85));
    const layout = {
      template: STYLE,
      margin: MARGIN,
      showlegend: false,
      hovermode: false,
      xaxis: { type: "linear", range: [from, until], automargin: false, showgrid: true, tickangle: 0, ...ticks },
      yaxis: { title: { text: this.unit }, fixedrange: true, automargin: false, range: this.range?.slice() },
      shapes: this.record.eventsIn(from, until).map(marked),
    };
    const fresh = !this.plot.on;
    await Plotly.react(this.plot, this.traces(), layout, { ...CONFIG, displayModeBar: false, doubleClick: false });
    if (fresh) {
      this.plot.on("plotly_doubleclick", () => this.charts.zoom(-Infinity, Infinity));
      this.plot.on("plotly_relayout", (change) => {
        const moved = Object.keys(change).some((key) => key.startsWith("xaxis"));
        if (moved) this.charts.zoom(...this.plot.layout.xaxis.range);
      });
    }
  }
}

class Charts {
  /** `pick` is called with the time that the reader clicks. */
  constructor(holder, record, pick) {
    Object.assign(this, { record, pick, from: record.start, until: record.end });
    this.panels = panelsOf(record).map((keys) => new Panel(this, keys));
    this.status = element("span.status");
    const around = (length) => () => {
      const { clock } = record, midnight = Math.floor(clock.wall(this.marked[0]) / DAY) * DAY;
      const first = midnight - Math.floor(length / 2) * DAY;
      this.zoom(clock.fromWall(first), clock.fromWall(first + length * DAY));
    };
    const move = (way) => () => this.zoom(...[this.from, this.until].map((t) => t + way * (this.until - this.from)));
    const lengths = [["Day", 1], ["Week", 7], ["Month", 31]].filter(([, n]) => n * DAY < record.end - record.start);
    const buttons = [
      button("‹", "Earlier", move(-1)),
      ...lengths.map(([name, days]) => button(name, `${name} of the inspected step`, around(days))),
      button("All", "The whole run", () => this.zoom(-Infinity, Infinity)),
      button("›", "Later", move(1)),
    ];
    const events = record.eventsIn(record.start, record.end), { outage, link } = record.about.colours;
    const keys = [
      events.some((event) => !event.link) && element("span.status", swatch(`${outage}44`), "outage"),
      events.some((event) => event.link) && element("span.status", swatch(link), "link outage (messages only)"),
    ];
    holder.append(element("div.tools", ...buttons, this.status, ...keys), ...this.panels.map((panel) => panel.element));
  }

  async zoom(from, until) {
    const { start, end, edges } = this.record;
    const length = Math.min(Math.max(until - from, 2 * (edges[1] - edges[0])), end - start);
    this.from = Math.max(start, Math.min(from, end - length));
    this.until = this.from + length;
    this.bins = binned(this.record, this.from, this.until);
    this.status.textContent = this.bins.name ? `Showing ${this.bins.name} means. Zoom in for every step.` : "";
    await Promise.all(this.panels.map((panel) => panel.draw()));
    this.placeMarker();
  }

  /** Mark the inspected step, and bring it into view. */
  mark(from, until) {
    this.marked = [from, until];
    const half = (this.until - this.from) / 2;
    if (until <= this.from || from >= this.until) return this.zoom(from - half, from + half);
    this.placeMarker();
  }

  placeMarker() {
    const share = (time) => Math.min(Math.max((time - this.from) / (this.until - this.from), 0), 1);
    const [left, right] = (this.marked ?? [0, 0]).map(share);
    for (const { marker } of this.panels) {
      marker.hidden = left === right;
      Object.assign(marker.style, { left: `${100 * left}%`, width: `${100 * (right - left)}%` });
    }
  }
}
