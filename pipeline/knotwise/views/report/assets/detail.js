// The dialog that shows one series.

const USABLE = embedded("usable");
let openRow = null;

function openDetail(row) {
  openRow = row;
  const chart = CHART_OF.has(row) ? unpack(row) : null;
  byId("detail-name").textContent = nameOf(row);
  byId("detail-facts").textContent = factsOf(row, chart).join(" · ");
  byId("detail-message").textContent = SERIES.message[row];
  const sentences = [...document.querySelectorAll(`.card[data-row="${row}"] .sentence`)];
  byId("detail-alerts").replaceChildren(...sentences.map((sentence) => sentence.cloneNode(true)));
  byId("detail-drawing").hidden = !chart;
  byId("detail-absent").hidden = Boolean(chart) || !USABLE.includes(SERIES.status[row]);
  byId("detail").showModal();
  if (!chart) return;
  for (const kind of ["jump", "outlier"]) byId(`key-${kind}`).hidden = !chart.shocks.some((shock) => shock.kind === kind);
  byId("key-zero").hidden = !chart.past.some((point) => point.isClosed);
  byId("detail-close").hidden = !chart.future.length || chart.future.length > 0.06 * chart.observations;
  listPhases(chart.phases, SERIES.frequency[row]);
  listKnots(chart.knots, SERIES.frequency[row]);
  drawDetail();
}

function drawDetail() {
  for (const [id, size] of [["detail-chart", "full"], ["detail-close-chart", "close"]]) {
    const holder = byId(id);
    if (holder.clientWidth) holder.replaceChildren(drawChart(openRow, size, holder.clientWidth));
  }
}

function factsOf(row, chart) {
  const [status, frequency, direction] = [SERIES.status[row], SERIES.frequency[row], SERIES.direction[row]];
  const way = SERIES.unit[row] === ZERO ? "zero" : direction;
  return [
    status !== "ok" ? WORDS[status] : direction && `${capital(way)} since ${moment(SERIES.since[row], frequency)}`,
    SERIES.growth[row] !== null && `${document.body.dataset.window} ${signedPercent(SERIES.growth[row])}`,
    SERIES.change[row] !== null && `chance of a lasting bend ${percent(SERIES.change[row])}`,
    chart && counted(chart.observations, "observation"),
    chart && chart.past.length < chart.observations && "drawn by their highs and lows",
    SERIES.unconverged[row] && "a doubtful fit",
    chart?.log && "log scale",
  ].filter(Boolean);
}

function listPhases(phases, frequency) {
  const columns = [
    ["Phase from", "", (phase) => moment(phase.start, frequency) + (phase.jump ? ", with a jump" : "")],
    ["Level", "medium", (phase) => (phase.first === null ? "" : `${number(phase.first)} to ${number(phase.last)}`)],
    ["Direction", "medium", (phase) => phase.direction],
    ["Growth", "", (phase) => pace(phase.pace, phase.unit, frequency)],
    ...(WANDERS ? [["Lasting turn", "", (phase) => percent(phase.p)]] : []),
  ];
  fillTable(byId("detail-phases"), columns, phases);
}

function listKnots(knots, frequency) {
  const when = (time) => moment(time, frequency);
  const columns = [
    ["Bend", "", (knot) => when(knot.at)],
    ["Interval", "medium", (knot) => [...new Set([knot.lower, knot.upper].map(when))].join(" to ")],
    ["Chance", "", (knot) => percent(knot.p) || "forced"],
    ["Slope before", "", (knot) => signed(knot.before)],
    ["After", "", (knot) => signed(knot.after)],
  ];
  fillTable(byId("detail-knots"), columns, knots);
}

function fillTable(table, columns, rows) {
  const line = (tag, text) => element("tr", {}, ...columns.map((column) => element(tag, { class: column[1] }, text(column))));
  table.hidden = !rows.length;
  table.tHead.replaceChildren(line("th", ([title]) => title));
  table.tBodies[0].replaceChildren(...rows.map((row) => line("td", ([, , text]) => text(row))));
}
