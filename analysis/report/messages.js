// The card that follows the inspector with its step's messages, as messages.py packed them.

function counted(number, noun) {
  return `${number.toLocaleString("en-GB")} ${noun}${number === 1 ? "" : "s"}`;
}

class Messages {
  /** `pick` is called with the time that the reader jumps to. */
  constructor(holder, record, pick) {
    Object.assign(this, { record, pick });
    [this.lines, this.kept] = [".message_lines", ".kept_lines"].map((name) => record.columns.get(name));
    this.earlier = button("‹ Earlier", "Earlier step with messages");
    this.later = button("Later ›", "Later step with messages");
    this.heading = element("h3");
    this.notes = element("div.notes");
    this.sequence = new Sequence(record.clock);
    holder.append(element("div.tools", this.earlier, this.later, this.heading), this.notes, this.sequence.element);
    const { lines, kept, limit } = record.about.messages;
    if (kept < lines) {
      const share = `${kept.toLocaleString("en-GB")} of the run's ${counted(lines, "line")}`;
      holder.append(element("p.note.limit", `This page holds ${share}. A report takes at most ${limit}.`));
    }
  }

  /** A step's lines, with their times in milliseconds. */
  async read(step) {
    if (!this.kept[step]) return [];
    const { about, edges, holder } = this.record, block = Math.floor(step / about.block_steps);
    if (this.opened?.block !== block) {
      const table = unpack(holder.querySelectorAll("script.lines")[block]).then((content) => content.json());
      this.opened = { block, table };
    }
    const table = await this.opened.table;
    const first = this.kept.subarray(block * about.block_steps, step).reduce((sum, count) => sum + count, 0);
    return Array.from({ length: this.kept[step] }, (_, n) => {
      const line = Object.fromEntries(Object.keys(table).map((key) => [key, table[key][first + n]]));
      const time_ms = 1000 * edges[step] + line.after_ms;
      return { ...line, time_ms, sent_ms: time_ms - line.delay_ms };
    });
  }

  /** Lead a button to the nearest step that has messages, on one side of this one. */
  aim(jump, way) {
    let step = this.step + way;
    while (this.lines[step] === 0) step += way;
    jump.disabled = this.lines[step] === undefined;
    jump.onclick = () => this.pick(this.record.edges[step]);
  }

  async show(from, until) {
    const { record } = this, step = (this.step = record.stepAt(from));
    this.aim(this.earlier, -1);
    this.aim(this.later, 1);
    const lines = await this.read(step);
    if (step !== this.step) return; // a later click has overtaken this one
    const alerts = record.eventsIn(from, until).filter((event) => event.link).map((event) => record.describe(event));
    const all = this.lines[step], { merged_beyond } = record.about.messages;
    if (lines.length < all) {
      const share = `${(all - lines.length).toLocaleString("en-GB")} of this step's ${counted(all, "line")}`;
      alerts.push(`The page leaves out the last ${share}. Export the run's messages to see them.`);
    }
    this.sequence.show(lines);
    const total = (some) => some.reduce((sum, { count }) => sum + count, 0);
    const lost = total(lines.filter((line) => line.lost)).toLocaleString("en-GB");
    const notes = [
      !all && "No messages arrive in this step.",
      lines.length && `Showing ${counted(total(lines), "message")} in ${counted(lines.length, "line")}, ${lost} lost.`,
      all > merged_beyond &&
        `Beyond ${merged_beyond} lines in an interval, those of one route and kind are merged, at the earliest time.`,
      this.sequence.folded && "Homes share their group's lifeline here, as there are too many to have one each.",
    ];
    this.heading.textContent = record.clock.span(from, until);
    this.notes.replaceChildren(
      element("ul.warnings", ...alerts.map((text) => element("li", text))),
      element("p.note", notes.filter(Boolean).join(" ")),
    );
  }
}
