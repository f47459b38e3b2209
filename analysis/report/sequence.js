// Lines of messages as a sequence diagram. Lengths are in pixels.
//
// The names, the times and the arrows are a drawing each, so that the first two stay in view as the arrows scroll.

const MOST_LIFELINES = 10; // beyond them, homes share their group's
const LANE = { least: 104, most: 340 };
const TIMES = { narrow: 88, wide: 124 };
const TEXT_HEIGHT = 15, LOOP = { width: 34, height: 14 }, GAP = 8;

/** As `element`, for SVG. */
function shape(name, attributes, ...children) {
  const [kind, ...classes] = name.split(".");
  const made = document.createElementNS("http://www.w3.org/2000/svg", kind);
  made.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children.filter(Boolean));
  return made;
}

// Where text may break, from the best places to the worst: between words, between a name's parts, and anywhere.
const BREAKS = [/(?<= )/, /(?<=[./])/, /(?<=[_-])/, /(?:)/u];
const ruler = document.createElement("canvas").getContext("2d");

/** SVG does not wrap text. This gives at most `most` rows within a width, each with the width that it takes. */
function wrapped(text, width, most, weight = 400) {
  ruler.font = `${weight} 12px ${STYLE.layout.font.family}`;
  const measured = (part) => ruler.measureText(part.trimEnd()).width, rows = [""];
  const add = (part, level) => {
    if (rows.length > most) return;
    if (BREAKS[level] && measured(part) > width) return part.split(BREAKS[level]).forEach((p) => add(p, level + 1));
    if (rows.at(-1) && measured(rows.at(-1) + part) > width) rows.push("");
    rows[rows.length - 1] += part;
  };
  add(text, 0);
  if (rows.length > most) rows[most - 1] = `${[...rows[most - 1]].slice(0, -2).join("")}…`;
  return rows.slice(0, most).filter(Boolean).map((row) => ({ text: row, width: measured(row) }));
}

/** The group's name and the home's number in a name: `homes/17/keeper` is home 17 of `homes.keeper`. */
function splitName(name) {
  const [, site, home, member] = name.match(/^([^./]+)\/(\d+)(?:\/([^./]+))?$/) ?? [];
  return site ? { group: member ? `${site}.${member}` : site, home: Number(home) } : { group: name, home: Infinity };
}

/** In the order in which they first take part, but with a group's homes together and by number. */
function lifelinesOf(names) {
  const all = [...new Set(names)].map((name) => ({ name, ...splitName(name) }));
  const groups = [...new Set(all.map(({ group }) => group))];
  all.sort((one, other) => groups.indexOf(one.group) - groups.indexOf(other.group) || one.home - other.home);
  return all.map(({ name }) => name);
}

/** An arrow that leaves `from` at the height `y`. One that is lost stops at a cross, just short of whom it was for. */
function arrow(from, to, y, lost) {
  const own = from === to, way = own ? -1 : Math.sign(to - from), level = own ? y + LOOP.height : y;
  const end = lost ? to - way * (own ? LOOP.width / 2 : LANE.least / 3) : to;
  const path = `M${from} ${y}${own ? `h${LOOP.width}V${level}` : ""}H${end}`;
  const tip = lost
    ? shape("path.cross", { d: `M${end - 5} ${level - 5}l10 10m0 -10l-10 10` })
    : shape("path.head", { d: `M${end} ${level}l${-9 * way} -4v8z` });
  return [shape("circle", { cx: from, cy: y, r: 2.5 }), shape("path.shaft", { d: path }), tip];
}

class Sequence {
  constructor(clock) {
    this.clock = clock;
    this.element = element("div.sequence");
    Object.assign(this.element, { hidden: true, tabIndex: 0, role: "group", ariaLabel: "Sequence diagram" });
    this.element.onscroll = () => this.placeLabels();
    // Drawing changes the height, which an observer may not do within its own call.
    const redraw = () => this.element.clientWidth && this.element.clientWidth !== this.width && this.draw();
    new ResizeObserver(() => requestAnimationFrame(redraw)).observe(this.element);
  }

  show(lines) {
    const names = lines.flatMap(({ sender, recipient }) => [sender, recipient]);
    this.lines = lines;
    this.folded = new Set(names).size > MOST_LIFELINES && names.some((name) => name !== splitName(name).group);
    this.lifelines = lifelinesOf(names.map((name) => this.lifelineOf(name)));
    this.element.hidden = !lines.length;
    this.draw();
    this.element.scrollTo(0, 0);
  }

  lifelineOf(name) {
    return this.folded ? splitName(name).group : name;
  }

  draw() {
    this.width = this.element.clientWidth;
    this.timesWidth = this.width < 5 * TIMES.wide ? TIMES.narrow : TIMES.wide;
    const { lifelines } = this, room = Math.max(this.width - this.timesWidth, LANE.least);
    const lane = Math.floor(Math.min(Math.max(room / lifelines.length, LANE.least), LANE.most));
    const width = Math.max(lane * lifelines.length, room);
    const place = (name) => (lifelines.indexOf(this.lifelineOf(name)) + 0.5) * lane;
    Object.assign(this, { room, labels: [] });
    let height = GAP;
    const rows = this.lines.map((line) => {
      // An arrow's ends are named where the lifelines do not tell them, or may be out of view.
      const named = width > room || [line.sender, line.recipient].some((name) => name !== this.lifelineOf(name));
      const row = this.row(line, place(line.sender), place(line.recipient), height, named);
      height = row.bottom;
      return row;
    });
    const uprights = lifelines.map((name) => shape("path.lifeline", { d: `M${place(name)} 0V${height}` }));
    this.element.replaceChildren(
      element("div.corner", "time"),
      this.names(lane, width),
      shape("svg.times", { width: this.timesWidth, height }, ...rows.map(({ time }) => time)),
      shape("svg.arrows", { width, height }, ...uprights, ...rows.map(({ message }) => message)),
    );
    this.placeLabels();
  }

  names(lane, width) {
    const texts = this.lifelines.map((name) => wrapped(name, lane - 2 * GAP, 3, 600));
    const height = Math.max(0, ...texts.map((rows) => rows.length)) * TEXT_HEIGHT + 12;
    const boxes = texts.map((rows, n) => {
      const x = (n + 0.5) * lane, top = (height - rows.length * TEXT_HEIGHT) / 2 - 3;
      const wide = Math.max(...rows.map((row) => row.width)) + 12;
      const box = shape("rect", { x: x - wide / 2, y: 0.5, width: wide, height: height - 1, rx: 5 });
      const written = rows.map(({ text }, row) => shape("text", { x, y: top + (row + 1) * TEXT_HEIGHT }, text));
      return shape("g", {}, shape("title", {}, this.lifelines[n]), box, ...written);
    });
    return shape("svg.names", { width, height }, ...boxes);
  }

  /** One line's label, with its arrow beneath and its times beside. */
  row({ sender, recipient, kind, count, lost, content, time_ms, sent_ms }, from, to, top, named) {
    const title = `${kind}${count > 1 ? ` ×${count.toLocaleString("en-GB")}` : ""}${lost ? " (lost)" : ""}`;
    const route = `${sender} → ${recipient}`, widest = Math.min(this.room - 2 * GAP, 2 * LANE.most);
    const part = (role, ...keys) => wrapped(...keys).map((row) => ({ role, ...row }));
    const rows = [
      ...part("kind", title, widest, 3, 600),
      ...part("route", named ? route : "", widest, 3),
      ...part("content", content, widest, 8),
    ];
    const texts = rows.map(({ role, text }, n) => shape(`text.${role}`, { y: top + (n + 1) * TEXT_HEIGHT }, text));
    const label = shape("g.label", {}, ...texts), width = Math.max(...rows.map((row) => row.width));
    this.labels.push({ label, width, x: to < from ? Math.max(from - GAP - width, to + GAP) : from + GAP });

    const y = top + rows.length * TEXT_HEIGHT + GAP, whole = [title, route, content].filter(Boolean).join("\n");
    const parts = [shape("title", {}, whole), ...arrow(from, to, y, lost), label];
    const sent = sent_ms === time_ms ? [] : wrapped(`sent ${this.timeText(sent_ms, time_ms)}`, this.timesWidth, 4);
    const earlier = sent.map(({ text }, n) => shape("text.sent", { y: y + 4 + (n + 1) * TEXT_HEIGHT }, text));
    return {
      message: shape(lost ? "g.message.lost" : "g.message", {}, ...parts),
      time: shape(lost ? "g.lost" : "g", {}, shape("text", { y: y + 4 }, this.timeText(time_ms)), ...earlier),
      bottom: y + GAP + Math.max(from === to ? LOOP.height : 0, (sent.length - 1) * TEXT_HEIGHT + 4),
    };
  }

  /** As exact as it needs to be, and with the day and the zone if they are not those of the time `beside` it. */
  timeText(time_ms, beside_ms = time_ms) {
    const [own, other] = [time_ms, beside_ms].map((each) => this.clock.parts(Math.floor(each / 1000)));
    const seconds = new Date(time_ms).toISOString().slice(16, 23).replace(/(:00)?\.000$/, "");
    const parts = [own.day !== other.day && own.day, own.hour + seconds, own.zone !== other.zone && own.zone];
    return parts.filter(Boolean).join(" ");
  }

  /** Each label stands by its sender, or as near as it can while it stays in view. */
  placeLabels() {
    const left = this.element.scrollLeft + GAP, right = left + this.room - 2 * GAP;
    for (const { label, width, x } of this.labels) {
      label.setAttribute("transform", `translate(${Math.max(left, Math.min(x, right - width))})`);
    }
  }
}
