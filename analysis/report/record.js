// A run's steps, as record.py packed them, and its clock. Times are seconds since 1970 in UTC.

const MINUTE = 60, HOUR = 3600, DAY = 86400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");

/** The run's own zone, whatever the reader's is. A "wall" time is what its clocks show, read as if it were UTC. */
class Clock {
  constructor(changes) {
    this.periods = changes.map(([from, offset, name], n) => ({
      from: n ? from : -Infinity,
      until: changes[n + 1]?.[0] ?? Infinity,
      offset,
      name,
    }));
  }

  period(time) {
    return this.periods.find((period) => time < period.until);
  }

  wall(time) {
    return time + this.period(time).offset;
  }

  /** Of an hour that comes twice, the first. */
  fromWall(wall) {
    return wall - this.periods.find((period) => wall - period.offset < period.until).offset;
  }

  parts(time) {
    const date = new Date(this.wall(time) * 1000), iso = date.toISOString();
    const month = MONTHS[date.getUTCMonth()], year = date.getUTCFullYear(), weekday = WEEKDAYS[date.getUTCDay()];
    const day = `${date.getUTCDate()} ${month}`;
    return { iso: iso.slice(0, 16), hour: iso.slice(11, 16), weekday, day, month, year, zone: this.period(time).name };
  }

  span(from, until) {
    const first = this.parts(from), last = this.parts(until);
    const zone = first.zone === last.zone ? "" : ` ${first.zone}`, day = until - from < 12 * HOUR ? "" : `${last.day} `;
    return `${first.weekday} ${first.day} ${first.year}, ${first.hour}${zone} to ${day}${last.hour} ${last.zone}`;
  }

  /** At most about `most` round times between two times, with their labels. */
  ticks(from, until, most) {
    const lengths = [1, 5, 15, 30, 60, 180, 360, 720].map((n) => n * MINUTE).concat([DAY, 2 * DAY, 7 * DAY, 14 * DAY]);
    const length = lengths.find((each) => (until - from) / each <= most);
    const months = [1, 2, 3, 6, 12].find((each) => (until - from) / (each * 30 * DAY) <= most) ?? 12;
    const stride = length ?? DAY, monday = 4 * DAY, ticks = [];
    for (const { offset, ...period } of this.periods) {
      const first = Math.ceil((Math.max(from, period.from) + offset - monday) / stride) * stride + monday - offset;
      for (let time = first; time <= until && time < period.until; time += stride) {
        const { hour, weekday, day, month, year } = this.parts(time);
        if (length) ticks.push([time, hour === "00:00" ? `${weekday} ${day}` : hour]);
        else if (day.startsWith("1 ") && MONTHS.indexOf(month) % months === 0) ticks.push([time, `${month} ${year}`]);
      }
    }
    return { tickvals: ticks.map(([time]) => time), ticktext: ticks.map(([, text]) => text) };
  }
}

async function unpack(script) {
  const text = atob(script.textContent), bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

async function unpackColumns(script, names) {
  const planes = new Uint8Array(await (await unpack(script)).arrayBuffer());
  const count = planes.length / 4, words = new Uint32Array(count), steps = count / names.length;
  for (let n = 0; n < count; n++) {
    words[n] = planes[n] | (planes[count + n] << 8) | (planes[2 * count + n] << 16) | (planes[3 * count + n] << 24);
  }
  const values = new Float32Array(words.buffer);
  return new Map(names.map((name, n) => [name, values.subarray(n * steps, (n + 1) * steps)]));
}

class Record {
  static async open(holder) {
    const record = new Record(holder), { drawn, steps, block_steps, start_s } = record.about;
    record.columns = new Map(drawn.map((name) => [name, new Float32Array(steps)]));
    for (const [block, script] of holder.querySelectorAll("script.drawn").entries()) {
      const columns = await unpackColumns(script, drawn);
      columns.forEach((values, name) => record.columns.get(name).set(values, block * block_steps));
    }
    record.edges = new Float64Array(steps + 1).fill(start_s);
    record.columns.get(".length_s").forEach((length, n) => (record.edges[n + 1] = record.edges[n] + length));
    return Object.assign(record, { start: start_s, end: record.edges[steps] });
  }

  constructor(holder) {
    this.holder = holder;
    this.about = JSON.parse(holder.querySelector("script.about").textContent);
    this.clock = new Clock(this.about.clock);
  }

  stepAt(time) {
    return placeIn(this.edges, time);
  }

  eventsIn(from, until) {
    return this.about.events.filter((event) => event.start_s < until && event.end_s > from);
  }

  describe({ title, start_s, end_s, link }) {
    return `${title}: ${this.clock.span(start_s, end_s)}${link ? ". It stops messages, not power." : ""}`;
  }

  /** All that is known of a step: `value(column)`, and its decisions. */
  async step(step) {
    const block = Math.floor(step / this.about.block_steps), first = block * this.about.block_steps;
    if (this.opened?.block !== block) {
      const script = (role) => this.holder.querySelectorAll(`script.${role}`)[block];
      const decisions = unpack(script("decisions")).then((content) => content.json());
      this.opened = { block, parts: Promise.all([unpackColumns(script("detail"), this.about.detail), decisions]) };
    }
    const [detail, table] = await this.opened.parts, decisions = [];
    table.after_s.forEach((after, n) => {
      const time = this.edges[first] + after;
      if (time >= this.edges[step] && time < this.edges[step + 1]) {
        decisions.push({ time, ...Object.fromEntries(Object.keys(table).map((key) => [key, table[key][n]])) });
      }
    });
    return { decisions, value: (name) => this.columns.get(name)?.[step] ?? detail.get(name)?.[step - first] };
  }
}

/** The interval between rising edges that holds a time, or the nearest one. */
function placeIn(edges, time) {
  let low = 0, high = edges.length - 2;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (edges[middle] <= time) low = middle;
    else high = middle - 1;
  }
  return low;
}
