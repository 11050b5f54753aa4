// The dialog, which shows one series or one incident.

const USABLE = embedded("usable");
const [outlookOf, periodsOf, effectsOf] = ["outlooks", "periods", "effects"].map(rowsOf);
const CARDS = [...document.querySelectorAll(".card")];
const FIRST_STEPS = 7;
const MOST_SPANS = 12;

const remark = (...parts) => element("p", { class: "muted small" }, ...parts);
const titled = (title, ...parts) => (parts.some(Boolean) ? [element("h3", {}, title), ...parts] : []);

// A column is a title, a class and a function of the row. Empty ones are left out, and so is an empty table.
function table(name, rows, columns) {
  if (!rows.length) return null;
  const filled = columns
    .map(([title, style, cell]) => ({ title, style, cells: rows.map(cell) }))
    .filter(({ cells }) => cells.some(Boolean));
  const line = (tag, content) =>
    element("tr", {}, ...filled.map((column) => element(tag, { class: column.style }, content(column))));
  const body = rows.map((_, index) => line("td", ({ cells }) => cells[index]));
  return element(
    "table",
    { id: `detail-${name}` },
    element(
      "thead",
      {},
      line("th", ({ title }) => title),
    ),
    element("tbody", {}, ...body),
  );
}

function showDialog(view) {
  const [dialog, body] = [byId("detail"), byId("detail-body")];
  if (!view.has("series") && !view.has("incident")) return dialog.close();
  if (!dialog.open) dialog.showModal();
  const row = SERIES.label.indexOf(view.get("series"));
  const card = CARDS.find((each) => each.dataset.incident === view.get("incident"));
  let [name, parts] = [
    view.get("series") ?? "Incident",
    [remark("This report does not list it. The link may be from another night's.")],
  ];
  if (row >= 0) [name, parts] = [nameOf(row), seriesParts(row, view, body.clientWidth)];
  else if (card)
    [name, parts] = [card.querySelector("h3 bdi").textContent, incidentParts(card, body.clientWidth)];
  const isAnother = byId("detail-name").textContent !== name;
  byId("detail-name").textContent = name;
  body.replaceChildren(...parts.filter(Boolean));
  if (isAnother) dialog.scrollTop = 0;
  if (!dialog.contains(document.activeElement)) byId("close").focus();
}

function incidentParts(card, width) {
  const [row, copy] = [Number(card.dataset.row), (selector) => card.querySelector(selector)?.cloneNode(true)];
  const name = element("p", { class: "small name" }, link({ series: SERIES.label[row] }, nameOf(row)));
  const drawing = element("div", { class: "chart" }, name);
  if (CHART_OF.has(row)) drawing.append(drawChart(row, "close", width, changeOf(card)));
  const alerts = card.querySelector(".members li") && copy(".members");
  return [copy(".sentence"), copy(".unconverged"), drawing, ...titled("Its alerts", alerts), copy(".rest")];
}

function changeOf(card) {
  const [at, lower, upper] = JSON.parse(card.dataset.change);
  return [{ at, lower, upper }];
}

function seriesParts(row, view, width) {
  const [chart, [outlook], frequency] = [CHART_OF.has(row) ? unpack(row) : null, outlookOf(row), SERIES.frequency[row]];
  const drawn = (id, size) => element("div", { id, class: "chart" }, drawChart(row, size, width));
  const hasCloseUp = chart?.future.length > 0 && chart.future.length <= 0.06 * chart.observations;
  const [whole, closeUp] = [chart && drawn("detail-chart", "full"), hasCloseUp && drawn("detail-close-chart", "close")];
  const history = chart ? [phasesTable(chart.phases, frequency), knotsTable(chart.knots, frequency)] : [];
  return [
    element("p", { id: "detail-summary", class: "answer" }, summaryOf(row, outlook)),
    element("p", { id: "detail-facts", class: "muted" }, factsOf(row, chart).join(" · ")),
    ...alertsOf(row).map((alert) => alertLine(alert, row)),
    SERIES.message[row] && element("p", { id: "detail-message", class: "muted small" }, `Note: ${SERIES.message[row]}`),
    ...(chart ? keyed(closeUp || whole) : [USABLE.includes(SERIES.status[row]) && plotAdvice(row)]),
    ...driversSection(row, view),
    ...titled("Where will the period end?", periodsTable(periodsOf(row))),
    ...titled(
      IS_CUMULATIVE ? "Where does the running total go next?" : "Where does it go next?",
      ...forecastParts(chart, outlook, frequency),
    ),
    ...titled("What did the trend do?", ...(closeUp ? keyed(whole) : []), ...history),
    ...titled("Events and notes", ...spansParts(spansOf(row), frequency)),
    ...titled("What else moves it?", effectsTable(effectsOf(row))),
  ];
}

// It has stopped by having no more rows, so its trend ends where it was.
const hasFallenSilent = (row) => SERIES.unit[row] === ZERO && SERIES.level[row] !== 0;

function summaryOf(row, outlook) {
  if (SERIES.status[row] !== "ok") return WORDS[SERIES.status[row]];
  if (hasFallenSilent(row)) return "No longer reporting";
  const way = SERIES.direction[row];
  return outlook?.summary ?? (way ? `${capital(way)} since ${moment(SERIES.since[row], SERIES.frequency[row])}` : "");
}

function factsOf(row, chart) {
  return [
    SERIES.level[row] !== null && `${hasFallenSilent(row) ? "Last level" : "Level"} ${number(SERIES.level[row])}`,
    SERIES.growth[row] !== null && `${document.body.dataset.window} ${signedPercent(SERIES.growth[row])}`,
    !WANDERS && SERIES.change[row] !== null && `chance of a bend ${percent(SERIES.change[row])}`,
    ...[...FACETS]
      .filter(([name, values]) => !NAMES.ids.includes(name) && ![ALL, "(none)"].includes(values[row]))
      .map(([name, values]) => `${name.replace(/_attribute$/, "")} ${values[row]}`),
    chart && counted(chart.observations, "observation"),
    chart && chart.past.length < chart.observations && "the older ones drawn by their highs and lows",
    SERIES.unconverged[row] && "a doubtful fit",
    chart?.log && "log scale",
  ].filter(Boolean);
}

// The alerts of format 1 have no message, but their cards have a sentence.
function alertLine({ message, probability, muted, note, incident }, row) {
  const told = () =>
    CARDS.find((card) => card.dataset.row === String(row))?.querySelector(".sentence").textContent ?? "";
  const sentence = message ? `${message} (${Math.min(Math.round(100 * probability), 99)}% sure).` : told();
  const isPart = CARDS.some((card) => card.dataset.incident === incident && card.querySelector(".on-screen"));
  const muting = muted ? ` Muted${note ? `: ${note}` : "."}` : "";
  return element(
    "p",
    { class: "alerted" },
    sentence,
    muting,
    ...(isPart ? [" ", link({ incident }, "See its incident")] : []),
  );
}

function keyed(drawing) {
  const legend = byId("legend").content.firstElementChild.cloneNode(true);
  for (const key of legend.querySelectorAll("[data-mark]"))
    key.hidden = !drawing.querySelector(`.${key.dataset.mark}:not([d=""])`);
  return [drawing, legend];
}

function plotAdvice(row) {
  const ids = NAMES.ids.map((name) => ` '${facet(name)[row].replaceAll("'", "'\\''")}'`).join("");
  const command = element("code", {}, `knotwise plot CONFIG --out plot.png --${ids}`);
  return element(
    "p",
    { id: "detail-absent", class: "muted" },
    "This page has no chart for it. Draw one with ",
    command,
    ".",
  );
}

function periodsTable(periods) {
  return table("periods", periods, [
    ["Period", "", (period) => `${capital(period.unit)} from ${moment(period.start, "1d")}`],
    ["So far", "medium", (period) => number(period.actual, 4)],
    ["Expected", "", (period) => number(period.total, 4)],
    [`${LEVEL} interval`, "", (period) => range(period.lower, period.upper, (bound) => number(bound, 4))],
    ["On last year", "medium", (period) => signedPercent(period.percent)],
    ["Target", "", (period) => number(period.target, 4)],
    ["Chance", "", (period) => percent(period.p)],
  ]);
}

// A series without a chart has only its next step.
function forecastParts(chart, outlook, frequency) {
  const next = Number.isFinite(outlook?.forecast) ? [outlook] : [];
  const steps =
    chart?.future.map(({ time, figures: [, forecast, lower, upper] }) => ({ time, forecast, lower, upper })) ?? next;
  const spell = (figure) => (chart?.spell ?? number)(figure);
  const filled = table("forecast", steps, [
    [capital(stepOf(frequency)), "", (step) => moment(step.time, frequency)],
    ["Forecast", "", (step) => spell(step.forecast)],
    [`${LEVEL} interval`, "", (step) => range(step.lower, step.upper, spell)],
  ]);
  const later = steps.length > 2 * FIRST_STEPS ? [...filled.tBodies[0].rows].slice(FIRST_STEPS) : [];
  if (!later.length) return [filled];
  const more = element("button", { type: "button", class: "more" }, `Show all ${grouped(steps.length)}`);
  for (const line of later) line.hidden = true;
  more.addEventListener("click", () => [...later, more].forEach((each) => each.toggleAttribute("hidden")));
  return [filled, more];
}

function phasesTable(phases, frequency) {
  return table("phases", phases, [
    ["Phase from", "", (phase) => moment(phase.start, frequency) + (phase.jump ? ", with a jump" : "")],
    ["Level", "", (phase) => range(phase.first, phase.last) || number(phase.first)],
    ["Direction", "medium", (phase) => phase.direction],
    ["Growth", "", (phase) => pace(phase.pace, phase.unit, frequency)],
    ["Lasting turn", "medium", (phase) => (WANDERS ? percent(phase.p) : "")],
  ]);
}

function knotsTable(knots, frequency) {
  const when = (time) => moment(time, frequency);
  return table("knots", knots, [
    ["Bend", "", (knot) => when(knot.at)],
    ["Interval", "medium", (knot) => range(knot.lower, knot.upper, when)],
    ["Chance", "", (knot) => percent(knot.p) || "forced"],
    ["Slope before", "", (knot) => signed(knot.before)],
    ["After", "", (knot) => signed(knot.after)],
  ]);
}

// A span's end is not part of it.
function spansParts(spans, frequency) {
  const precision = (time) => (!HAS_DATES ? frequency : time % 864e5 ? "1m" : "1d");
  const lastOf = ({ start, end }) =>
    HAS_DATES ? end - (end % 864e5 || end === start ? 0 : 864e5) : Math.max(start, Math.ceil(end) - 1);
  const when = (time) => moment(time, precision(time));
  const dates = (span) =>
    span.end === Infinity ? `From ${when(span.start)}` : range(span.start, lastOf(span), when) || when(span.start);
  const text = (span) =>
    element("bdi", {}, span.kind === "muted" ? `Alerts muted${span.text ? `: ${span.text}` : ""}` : span.text);
  const rest = spans.length > MOST_SPANS && remark(`These are the latest of ${grouped(spans.length)}.`);
  return [
    table("events", spans.slice(0, MOST_SPANS), [
      ["What", "", text],
      ["When", "", dates],
    ]),
    rest,
  ];
}

function effectsTable(effects) {
  return table("effects", effects, [
    ["Cause", "", ({ name, kind }) => (kind === "regressor" ? `${name}, for each unit` : name)],
    ["Effect", "", (each) => signed(each.effect)],
    [`${LEVEL} interval`, "medium", (each) => range(each.lower, each.upper, signed)],
    ["In percent", "", (each) => signedPercent(each.percent)],
  ]);
}
