// The card that follows the inspector with its step's voltages and loadings, as feeder.py packed them.

const UNKNOWN = 65535, NO_VALUE = "#cbd2d9", MAP_SIZE = 1000;
const PHASE_COLOURS = ["#3d5a80", "#e76f51", "#2a9d8f"];
// Each scale runs evenly through its colours. What is beyond a limit has a colour of its own.
const LOADING_SCALE = { colours: ["#9fb3c8", "#2a9d8f", "#e9b949", "#e66101"], above: "#d00000" };
const VOLTAGE_SCALE = {
  colours: ["#2166ac", "#92c5de", "#f7f7f7", "#fdb863", "#e66101"],
  below: "#5e17a8",
  above: "#d00000",
};

function colourOn({ colours, below, above }, share) {
  if (Number.isNaN(share)) return NO_VALUE;
  if (share < 0 || share > 1) return share < 0 ? below : above;
  const place = share * (colours.length - 1), first = Math.min(Math.floor(place), colours.length - 2);
  return `color-mix(in srgb, ${colours[first]}, ${colours[first + 1]} ${(100 * (place - first)).toFixed(1)}%)`;
}

function scaleKey(title, { colours, below, above }, from, until) {
  const bar = element("i.bar");
  bar.style.background = `linear-gradient(to right, ${colours.join(", ")})`;
  return element("span", element("b", title), below && swatch(below), from, bar, until, swatch(above));
}

/** An SVG shape with a tooltip, whose text is never markup. */
function shape(kind, attributes) {
  const [made, title] = [kind, "title"].map((name) => document.createElementNS("http://www.w3.org/2000/svg", name));
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(title);
  return made;
}

function paint(made, colour, ...lines) {
  made.style.color = colour;
  made.firstChild.textContent = lines.filter(Boolean).join("\n");
}

class FeederCard {
  /** `pick` is called with the time that the reader jumps to. */
  constructor(holder, record, pick) {
    Object.assign(this, { holder, record });
    const about = (this.about = JSON.parse(holder.querySelector("script.drawing").textContent));
    const jumps = Object.entries(about.worst).map(([label, step]) =>
      button(label, `Inspect the step with the ${label.toLowerCase()}`, () => pick(record.edges[step])),
    );
    [this.heading, this.notes, this.profile] = ["h3", "ul.warnings", "div.profile"].map((name) => element(name));
    const keys = element(
      "div.scales",
      scaleKey("Buses", VOLTAGE_SCALE, tidy(about.limits[0]), `${tidy(about.limits[1])} p.u.`),
      scaleKey("Lines", LOADING_SCALE, "0", "100 % loaded"),
    );
    const panels = element("div.columns", element("div", this.drawMap(), keys), this.profile);
    holder.append(element("div.tools", ...jumps, this.heading), this.notes, panels);
  }

  drawMap() {
    const { buses, lines, transformers, source } = this.about;
    const places = [source, ...lines.flatMap((line) => line.path), ...buses.map((bus) => bus.place)];
    const [[west, east], [south, north]] = [0, 1].map((axis) =>
      [Math.min, Math.max].map((pick) => places.reduce((best, place) => pick(best, place[axis]), source[axis])),
    );
    const scale = MAP_SIZE / (Math.max(east - west, north - south) || 1), margin = 30;
    const at = ([x, y]) => [(x - west) * scale, (north - y) * scale].map((value) => +value.toFixed(1));
    const [width, height] = at([east, south]).map((size) => size + 2 * margin);
    // A dot is a line of no length with round ends, so that it keeps its size in pixels on any screen.
    const dot = (place, name) => shape("path", { class: name, d: `M${at(place)}h0.01` });
    this.lines = lines.map((line) => shape("path", { class: "line", d: `M${line.path.map(at).join("L")}` }));
    this.transformers = transformers.map((each) => dot(each.place, "transformer"));
    this.buses = buses.map((bus) => dot(bus.place, bus.homes.length ? "bus home" : "bus"));
    const rims = buses.filter((bus) => bus.homes.length).map((bus) => dot(bus.place, "rim"));
    const feeds = [source, ...transformers.map((each) => each.place)].map((place) => dot(place, "source"));
    feeds.forEach((feed) => paint(feed, "", "The source"));
    const map = shape("svg", { class: "map", viewBox: `${-margin} ${-margin} ${width} ${height}`, role: "img" });
    map.ariaLabel = "The feeder, coloured by voltage and loading";
    const [homes, junctions] = [true, false].map((is) => this.buses.filter((bus) => bus.matches(".home") === is));
    map.append(...this.lines, ...feeds, ...this.transformers, ...junctions, ...rims, ...homes);
    return map;
  }

  /** A step's `value(column)` in the packed units, or nothing if the page leaves the step out. */
  async read(step) {
    const { kept, block_steps, columns } = this.about, place = kept ? kept.indexOf(step) : step;
    if (place < 0) return undefined;
    const block = Math.floor(place / block_steps);
    if (this.opened?.block !== block) {
      const content = unpack(this.holder.querySelectorAll("script.states")[block]);
      this.opened = { block, bytes: content.then((each) => each.arrayBuffer()) };
    }
    const planes = new Uint8Array(await this.opened.bytes), count = planes.length / 2;
    return (column) => {
      const index = (column * count) / columns + (place % block_steps);
      const whole = planes[index] | (planes[count + index] << 8);
      return whole === UNKNOWN ? NaN : whole;
    };
  }

  async show(from, until) {
    const { about, record } = this, step = (this.step = record.stepAt(from));
    const read = await this.read(step);
    if (step !== this.step) return; // a later click has overtaken this one
    const value = (column, unit) => (read ? read(column) * about.units[unit] : NaN);
    const voltages = (column) => about.phases.map((_, phase) => value(column + phase, "voltage"));
    const known = !Number.isNaN(voltages(about.buses[0].column)[0]);
    let note = known ? "" : "The feeder has no supply in this step.";
    if (!read) note = `This page holds only the ${about.kept.length.toLocaleString("en-GB")} steps nearest to a limit.`;
    if (about.unsolved.includes(step)) note = "The power flow did not converge in this step.";
    this.heading.textContent = record.clock.span(from, until);
    this.notes.replaceChildren(...(note ? [element("li", note)] : []));
    this.paintMap(value, voltages, known);
    await this.drawProfile(voltages);
  }

  paintMap(value, voltages, known) {
    const { buses, lines, transformers, phases, limits: [low, high] } = this.about;
    const loaded = (share) => !Number.isNaN(share) && `${(100 * share).toFixed(1)} % loaded`;
    lines.forEach(({ name, column, max_a }, n) => {
      const current = column === null ? 0 : value(column, "current"), share = known && max_a ? current / max_a : NaN;
      const texts = known ? [`${tidy(current)} A`, loaded(share)] : [];
      paint(this.lines[n], colourOn(LOADING_SCALE, share), `Line ${name}`, ...texts);
    });
    transformers.forEach(({ name, column }, n) => {
      const share = value(column, "loading");
      paint(this.transformers[n], colourOn(LOADING_SCALE, share), `Transformer ${name}`, loaded(share));
    });
    buses.forEach(({ name, column, homes }, n) => {
      const own = voltages(column), shares = own.map((voltage) => (voltage - low) / (high - low));
      const worst = shares.reduce((one, other) => (Math.abs(other - 0.5) > Math.abs(one - 0.5) ? other : one));
      const texts = known ? own.map((voltage, phase) => `${phases[phase]}: ${voltage.toFixed(4)} p.u.`) : [];
      paint(this.buses[n], colourOn(VOLTAGE_SCALE, worst), `Bus ${name}`, ...texts, homes.join(", "));
    });
  }

  drawProfile(voltages) {
    const { buses, phases, limits, distance_title } = this.about;
    const byColumn = new Map(buses.map((bus) => [bus.column, bus]));
    const points = buses.flatMap((bus) => [byColumn.get(bus.upstream) ?? bus, bus, null]);
    const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;"); // plotly reads markup
    const traces = phases.map((name, phase) => ({
      name: phases.length > 1 ? `phase ${name}` : name,
      x: points.map((bus) => bus?.distance ?? null),
      y: points.map((bus) => bus && voltages(bus.column)[phase]),
      text: points.map((bus) => bus && literal(bus.name)),
      mode: "lines+markers",
      line: { width: 1.5, color: PHASE_COLOURS[phase] },
      marker: { size: 3 },
      hovertemplate: "bus %{text}: %{y:.4f} p.u.",
    }));
    const dashed = { type: "line", xref: "paper", x0: 0, x1: 1, line: { color: "#d00000", width: 1, dash: "dash" } };
    const layout = {
      template: STYLE,
      showlegend: phases.length > 1,
      shapes: limits.map((limit) => ({ ...dashed, y0: limit, y1: limit })),
      xaxis: { title: { text: distance_title } },
      yaxis: { title: { text: "Voltage, p.u." }, autorangeoptions: { include: [limits[0] - 0.01, limits[1] + 0.01] } },
    };
    return Plotly.react(this.profile, traces, layout, CONFIG);
  }
}
