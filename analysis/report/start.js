// Puts the page together. `aria-busy` on the body is false once all that can be seen has been drawn.

const articles = [...document.querySelectorAll("article")], tabs = [...document.querySelectorAll(".tabs button")];
const explorers = new Map();
let current;

async function explore(article) {
  const record = await Record.open(article);
  const pick = (time) => inspector.show(time);
  const charts = new Charts(article.querySelector(".charts"), record, pick);
  const messages = record.about.messages && new Messages(article.querySelector(".messages"), record, pick);
  const holder = article.querySelector(".feeder"), feeder = holder && new FeederCard(holder, record, pick);
  const mark = (...step) => Promise.all([charts.mark(...step), messages?.show(...step), feeder?.show(...step)]);
  const inspector = new Inspector(article.querySelector(".inspector"), record, mark);
  return { record, charts, inspector };
}

/** Show one run. If it shares the time that was being inspected, the zoom and the step carry over. */
async function showRun(chosen) {
  articles.forEach((article, n) => (article.hidden = n !== chosen));
  tabs.forEach((tab, n) => (tab.ariaPressed = n === chosen));
  if (!explorers.has(chosen)) explorers.set(chosen, await explore(articles[chosen]));
  const { record, charts, inspector } = explorers.get(chosen), time = current?.marked[0];
  articles[chosen].querySelectorAll(".js-plotly-plot").forEach(Plotly.Plots.resize); // the window may have changed
  const shared = time >= record.start && time < record.end;
  await (shared ? charts.zoom(current.from, current.until) : charts.zoom(-Infinity, Infinity));
  await inspector.show(shared ? time : record.about.opening_s);
  current = charts;
}

let drawing = Promise.resolve();

/** One run at a time, however fast the reader clicks. */
function draw(chosen) {
  document.body.ariaBusy = true;
  const turn = (drawing = drawing.then(async () => {
    if (articles.length) await showRun(chosen);
    await drawFigures();
    if (turn === drawing) document.body.ariaBusy = false;
  }));
}

tabs.forEach((tab, n) => (tab.onclick = () => draw(n)));
draw(0);
