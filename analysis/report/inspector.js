// One step in full: what each device offered, was told and delivered, and why.

function offered(low, high) {
  if (low === -Infinity && high === Infinity) return "no limit";
  return tidy(low) === tidy(high) ? tidy(low) : `${tidy(low)} to ${tidy(high)}`;
}

class Inspector {
  /** `mark` is called with the start and end of each step that is shown. */
  constructor(holder, record, mark) {
    Object.assign(this, { record, mark });
    const { clock, edges } = record;
    this.input = Object.assign(element("input"), { type: "datetime-local", ariaLabel: "Time to inspect" });
    Object.assign(this.input, { min: clock.parts(record.start).iso, max: clock.parts(record.end - 1).iso });
    this.input.onchange = () => {
      if (this.input.value && this.input.validity.valid) this.show(clock.fromWall(this.input.valueAsNumber / 1000));
    };
    const move = (way) => () => this.show(edges[Math.max(this.step + way, 0)]);
    const tools = [button("‹", "Previous step", move(-1)), this.input, button("›", "Next step", move(1))];
    this.body = element("div.step");
    holder.append(element("div.tools", ...tools), this.body);
  }

  async show(time) {
    const { record } = this, step = (this.step = record.stepAt(time));
    const from = record.edges[step], until = record.edges[step + 1];
    const { value, decisions } = await record.step(step);
    if (step !== this.step) return; // a later click has overtaken this one
    if (document.activeElement !== this.input) this.input.value = record.clock.parts(from).iso;
    const { carriers, devices, currency, homes_left_out } = record.about;
    const alerts = record.eventsIn(from, until).map((event) => record.describe(event));
    for (const carrier of carriers) {
      for (const [name, fate] of [[".unserved", "went unserved"], ["spill", "was spilled"]]) {
        const power = -value(`${name}.${carrier}_kw`);
        if (power > 1e-4) alerts.push(`${tidy(power)} kW of ${carrier} ${fate}`);
      }
    }
    const place = (device) => device.home || device.carrier;
    const parts = [...new Set([...carriers, ...devices.map(place)])].flatMap((title) => {
      const own = devices.filter((device) => place(device) === title);
      const heading = Object.assign(element(own[0]?.home ? "th" : "th.carrier", title), { colSpan: 4 });
      const rows = own.map((device) => this.rows(device, value, decisions, until - from));
      return own.length ? [element("tbody.heading", element("tr", heading)), ...rows] : [];
    });
    const head = ["offered", "set-point", "delivered"].map((text) => element("th.number", text));
    const split = decisions.some((decision) => decision.length_s < until - from);
    // A link's outage splits no step, but a command that runs out does.
    const byEvent = record.eventsIn(from, until).some((e) => !e.link && (e.start_s > from || e.end_s < until));
    const cause = byEvent ? "An event splits this step" : "This step is split into intervals";
    const notes = [
      split && `${cause}. Offers, and the first line of each device, are means over the whole step.`,
      homes_left_out && `${homes_left_out} more recorded homes are left out. Export the run's decisions to see them.`,
    ];
    this.body.replaceChildren(
      element("h3", record.clock.span(from, until)),
      element("p.note", `Cost ${tidy(value(".cost"))} ${currency} · CO2 ${tidy(value(".co2_kg"))} kg`),
      element("ul.warnings", ...alerts.map((text) => element("li", text))),
      element("table", element("thead", element("tr", element("th", "kW"), ...head)), ...parts),
      ...notes.filter(Boolean).map((text) => element("p.note", text)),
    );
    await this.mark(from, until);
  }

  rows({ name, carrier, colour, home }, value, decisions, length) {
    const row = (label, ...cells) => element("tr", label, ...cells.map((text) => element("td.number", text)));
    const remark = (kind, text) => text && element("tr", Object.assign(element(`td.${kind}`, text), { colSpan: 4 }));
    const told = (decision) => (decision?.commanded_kw == null ? "" : tidy(decision.commanded_kw));
    const why = ({ controller, reason, difference }) => [
      remark("reason", reason && `${controller}: ${reason}`),
      remark("difference", difference),
    ];
    const own = decisions.filter((decision) => decision.device === name);
    const whole = own.find((decision) => decision.length_s === length);
    const [low, high] = ["min_kw", "max_kw"].map((bound) => value(`${name}.${bound}`));
    const offer = low === undefined ? "" : offered(low, high);

    const facts = this.record.about.carriers
      .filter((other) => other !== carrier && Math.abs(value(`${name}.${other}_kw`)) > 1e-4)
      .map((other) => `${tidy(value(`${name}.${other}_kw`))} kW of ${other}`);
    const [soc, air] = ["soc", "air_c"].map((gauge) => value(`${name}.${gauge}`));
    if (soc !== undefined) facts.push(`ends ${Math.round(100 * soc)} % full`);
    if (air !== undefined) facts.push(`ends at ${air.toFixed(1)} °C`);
    const label = element("td", swatch(colour), home ? name.slice(home.length + 1) : name);

    const intervals = own.flatMap((each) => {
      if (each === whole) return why(each);
      const [from, until] = [each.time, each.time + each.length_s].map((time) => this.record.clock.parts(time).hour);
      const span = element("td.interval", `${from} to ${until}`);
      return [row(span, "", told(each), tidy(each.delivered_kw)), ...why(each)];
    });
    const first = row(label, offer, told(whole), tidy(whole?.delivered_kw ?? value(`${name}.${carrier}_kw`)));
    return element("tbody", first, remark("facts", facts.join(", ")), ...intervals);
  }
}
