// The dialog that shows one series.

const USABLE = embedded("usable");
let openRow = null;

function openDetail(row) {
  openRow = row;
  const chart = CHART_OF.has(row) ? unpack(row) : null;
  byId("detail-name").textContent = nameOf(row);
  byId("detail-facts").textContent = factsOf(row, chart).join(" · ");
  byId("detail-message").textContent = SERIES.message[row];
  byId("detail-drawing").hidden = !chart;
  byId("detail-absent").hidden = Boolean(chart) || !USABLE.includes(SERIES.status[row]);
  byId("detail").showModal();
  if (!chart) return;
  for (const kind of ["jump", "outlier"]) byId(`key-${kind}`).hidden = !chart.shocks.some((shock) => shock.kind === kind);
  listKnots(chart.knots, SERIES.frequency[row]);
  drawDetail();
}

function drawDetail() {
  const holder = byId("detail-chart");
  if (holder.clientWidth) holder.replaceChildren(drawChart(openRow, "full", holder.clientWidth));
}

function factsOf(row, chart) {
  const [status, frequency, slope] = [SERIES.status[row], SERIES.frequency[row], SERIES.slope[row]];
  const isFitted = status === "ok";
  return [
    isFitted ? `${SERIES.change[row] === null ? "" : "Likeliest count: "}${counted(SERIES.knots[row], "bend")}` : WORDS[status],
    isFitted && SERIES.lastKnot[row] !== null && `the last around ${moment(SERIES.lastKnot[row], frequency)}`,
    isFitted && slope !== null && `now ${signed(slope)} per ${stepOf(frequency)}`,
    SERIES.change[row] !== null && `chance of any bend ${percent(SERIES.change[row])}`,
    chart && counted(chart.observations, "observation"),
    chart && chart.past.length < chart.observations && "drawn by their highs and lows",
    SERIES.unconverged[row] && "not converged",
    chart?.log && "log scale",
  ].filter(Boolean);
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
  const line = (tag, text) => element("tr", {}, ...columns.map((column) => element(tag, { class: column[1] }, text(column))));
  const table = byId("detail-knots");
  table.hidden = !knots.length;
  table.tHead.replaceChildren(line("th", ([title]) => title));
  table.tBodies[0].replaceChildren(...knots.map((knot) => line("td", ([, , text]) => text(knot))));
}
