// One series' chart, in four sizes. The points' layout is described in charts.py.

const CHARTS = embedded("charts");
const IS_CUMULATIVE = document.body.dataset.cumulative === "1";
const POINTS = byId("data-points").textContent;
const POINT_BYTES = 21;
const CHART_OF = new Map();
{
  let start = 0;
  CHARTS.row.forEach((row, index) => {
    const end = start + (4 / 3) * POINT_BYTES * (CHARTS.past[index] + CHARTS.future[index]);
    CHART_OF.set(row, { index, start, end });
    start = end;
  });
}

function unpack(row) {
  const { index, start, end } = CHART_OF.get(row);
  const chart = Object.fromEntries(Object.entries(CHARTS).map(([name, column]) => [name, column[index]]));
  const bytes = new DataView(Uint8Array.from(atob(POINTS.slice(start, end)), (char) => char.charCodeAt(0)).buffer);
  const onAxis = (figure) =>
    Math.min(Math.max(chart.log ? Math.log10(Math.max(figure, 0)) : figure, chart.bottom), chart.top);
  const points = [];
  for (let at = 0; at < bytes.byteLength; at += POINT_BYTES) {
    const figures = [4, 8, 12, 16].map((offset) => chart.origin + chart.unit * bytes.getFloat32(at + offset, true));
    const [value, line, lower, upper] = figures.map(onAxis);
    const [time, chance] = [chart.left + chart.tick * bytes.getUint32(at, true), bytes.getUint8(at + 20) / 255];
    const isPast = points.length < chart.past;
    points.push({ time, value, line, lower, upper, figures, chance, isPast, isClosed: isPast && Number.isNaN(line) });
  }
  const [past, future] = [points.slice(0, chart.past), points.slice(chart.past)];
  // Enough to tell the values apart, where they are close together and far from zero.
  const digits = Math.min(15, 4 + Math.max(0, Math.floor(Math.log10(Math.abs(chart.origin) / chart.unit)) - 1));
  const wholeDigits = (size) => (size < 1e6 ? String(Math.trunc(size)).length : 0);
  const spell = (figure) => number(figure, Math.max(digits, wholeDigits(Math.abs(figure))));
  return {
    ...chart,
    past,
    future,
    spell,
    knots: chart.knots ?? [],
    phases: chart.phases ?? [],
    shocks: chart.shocks ?? [],
  };
}

function describePoint({ time, figures: [value, line, lower, upper], isPast, isClosed }, row, spell) {
  const bounds = range(lower, upper, spell);
  const estimate = `${isPast ? "trend" : "forecast"} ${spell(line)}${bounds && ` (${bounds})`}`;
  const events = spansOf(row)
    .filter((span) => span.text && covers(span, time))
    .slice(0, 2)
    .map((span) => span.text);
  return [
    moment(time, SERIES.frequency[row]),
    [...(isPast ? [spell(value)] : []), isClosed ? "closed" : estimate, ...events].join(" · "),
  ];
}

// The events and muted spans of a series, the latest first. One that goes on has no end.
const SPANS = records("spans").map((span) => ({
  ...span,
  end: span.end ?? Infinity,
  labels: Object.entries(JSON.parse(span.labels)),
}));
const spansOf = (row) => SPANS.filter(({ labels }) => labels.every(([name, value]) => facet(name)[row] === value));
const covers = ({ start, end }, time) => time === start || (time > start && time < end);

const scale = (low, high, from, to) => (value) =>
  Number((from + (to - from) * (high > low ? (value / 2 - low / 2) / (high / 2 - low / 2) : 0.5)).toFixed(1));
const path = (kind, d, attributes = {}) => element("path", { class: kind, d, ...attributes });
const box = (left, top, right, bottom) => `M${left},${top}H${right}V${bottom}H${left}Z`;
const marginFor = (marks) => 10 + 7.2 * Math.max(0, ...marks.map(([, label]) => label.length));

function drawValueAxis(svg, marks, y, left, right) {
  for (const [at, label] of marks) {
    svg.append(path("grid", `M${left},${y(at)}H${right}`));
    svg.append(element("text", { x: left - 8, y: y(at) + 4, "text-anchor": "end" }, label));
  }
}

function drawTimeAxis(svg, first, last, x, floor) {
  svg.append(path("axis", `M${x(first)},${floor}H${x(last)}`));
  for (const [at, label] of timeTicks(first, last, Math.max(3, (x(last) - x(first)) / 75))) {
    const middle = Math.min(x(at), x(last) + 14 - 3.5 * label.length);
    svg.append(
      path("axis", `M${x(at)},${floor}v4`),
      element("text", { x: middle, y: floor + 18, "text-anchor": "middle" }, label),
    );
  }
}

// The open points, cut at each spell of structural zeros.
function openStretches(points) {
  const stretches = [[]];
  let zeros = 0;
  for (const point of points) {
    if (!point.isClosed && zeros > 4) stretches.push([]);
    if (!point.isClosed) stretches.at(-1).push(point);
    zeros = point.isClosed ? zeros + 1 : 0;
  }
  return stretches;
}

// The last points, reaching as far back before a change as the data go after it.
function recentPast(past, least, knots) {
  const since = knots ? past.filter((p) => p.time >= knots[0].lower).length : 0;
  return past.slice(-Math.max(least, 2 * since));
}

// "spark" is the bare shape, "card" the recent past with the given knots, "close" that with the forecast, and "full" everything.
function drawChart(row, size, width, knots = null) {
  const chart = unpack(row);
  const isFull = size === "full";
  const hasAxes = size !== "spark";
  const height = { spark: 28, card: 120, close: 260, full: Math.min(340, Math.max(260, width / 2)) }[size];
  const least = {
    card: Math.max(30, 3 * document.body.dataset.recentSteps),
    close: Math.max(42, 3 * chart.future.length),
  }[size];
  const past = least ? recentPast(chart.past, least, knots) : chart.past;
  const future = (isFull || size === "close") && !IS_CUMULATIVE ? chart.future : [];
  const shown = [...past, ...future];
  const heights = shown
    .flatMap((p) => [p.value, p.line, ...(hasAxes ? [p.lower, p.upper] : [])])
    .filter(Number.isFinite);
  const [low, high] = [Math.min(...heights), Math.max(...heights)];
  const [first, last] = [shown[0].time, Math.max(shown.at(-1).time, knots?.[0].upper ?? -Infinity)];

  const marks = hasAxes ? valueTicks(low, high, { full: 7, close: 5, card: 3 }[size], chart.log) : [];
  const [left, right] = hasAxes ? [marginFor(marks), width - 4] : [0, width];
  const floor = hasAxes ? height - 22 : height;
  const bottom = floor - { spark: 2, card: 6, close: 6, full: WANDERS ? 6 : 64 }[size];
  const x = scale(first, last, left, right);
  const y = scale(low, high, bottom, hasAxes ? 8 : 2);
  const trace = (points, name) => points.filter((p) => !Number.isNaN(p[name])).map((p) => `${x(p.time)},${y(p[name])}`);
  const through = (corners) => (corners.length ? `M${corners.join("L")}h0` : "");
  const band = (points) => through([...trace(points, "upper"), ...trace(points, "lower").reverse()]);

  const stretches = openStretches(past);
  const along = (name) => stretches.map((points) => through(trace(points, name))).join("");
  const dotted = (points) =>
    trace(points, "value")
      .map((corner) => `M${corner}h0`)
      .join("");

  const svg = element("svg", { width, height, ...(hasAxes ? {} : { "aria-hidden": true }) });
  if (hasAxes) {
    drawValueAxis(svg, marks, y, left, right);
    drawTimeAxis(svg, first, last, x, floor);
    for (const knot of (knots ?? chart.knots).filter(({ at }) => at >= first)) {
      svg.append(path("span", box(x(Math.max(first, knot.lower)), 0, x(knot.upper), bottom + 6)));
      svg.append(path("knot", `M${x(knot.at)},0V${bottom + 6}`));
    }
    for (const { kind, start, end } of spansOf(row)
      .filter((span) => span.start <= last && span.end >= first)
      .slice(0, 200)) {
      const from = x(Math.max(first, start));
      svg.append(path(`${kind}-span`, box(from, 0, Math.max(from + 1, x(Math.min(last, end))), bottom + 6)));
    }
    svg.append(path("band", stretches.map(band).join("")), path("fan", band(future)));
  }
  const room = (right - left) / past.length;
  svg.append(path(room < 1.5 && hasAxes ? "data dense" : "data", along("value")));
  svg.append(
    path("dots", hasAxes && room > 6 ? dotted(stretches.flat()) : ""),
    path("zero", dotted(past.filter((p) => p.isClosed))),
  );
  svg.append(path("trend", along("line")), path("forecast", through(trace(future, "line"))));
  if (isFull) {
    if (WANDERS) drawPhases(svg, chart, x, (value) => Math.min(Math.max(y(value), 0), bottom + 6), bottom + 6);
    drawShocks(svg, chart.shocks, stretches.flat(), x, y);
    if (!WANDERS) drawChances(svg, past, x, floor, left);
  }
  if (!hasAxes) return svg;
  const stops = shown.map((point) => ({ x: x(point.time), y: y(point.isPast ? point.value : point.line) }));
  const describe = (index) => describePoint(shown[index], row, chart.spell);
  return withPointer(svg, `Chart of ${nameOf(row)}`, stops, past.length - 1, floor, describe);
}

// Each is straight on the modelling scale.
function drawPhases(svg, chart, x, y, bottom) {
  for (const { start, end, first, last, p } of chart.phases) {
    if (p !== null) svg.append(path(p >= LASTING ? "turn" : "wander", `M${x(start)},0V${bottom}`));
    if (document.body.dataset.rates === "1") continue; // The axis is in counts.
    const isCurved = chart.geometric && first > 0 && last > 0;
    const corners = Array.from({ length: 21 }, (_, index) => {
      const share = index / 20;
      const level = isCurved ? first * (last / first) ** share : first * (1 - share) + last * share;
      return `${x(start + (end - start) * share)},${y(chart.log ? Math.log10(Math.max(level, Number.MIN_VALUE)) : level)}`;
    });
    svg.append(path("phase", `M${corners.join("L")}`));
  }
}

function drawShocks(svg, shocks, past, x, y) {
  for (const { kind, times } of past.length ? shocks : []) {
    for (const time of times) {
      const point = past.reduce((best, p) => (Math.abs(p.time - time) < Math.abs(best.time - time) ? p : best));
      if (kind === "outlier") svg.append(element("circle", { class: kind, cx: x(time), cy: y(point.value), r: 5 }));
      else svg.append(path(kind, `M${x(time)},${y(point.line) - 5}l5,5l-5,5l-5,-5Z`));
    }
  }
}

function drawChances(svg, past, x, floor, left) {
  const most = [0.1, 0.25, 0.5, 1].find((top) => past.every((p) => !(p.chance > top)));
  const bars = past.filter((p) => p.chance > 0).map((p) => `M${x(p.time)},${floor}v${(-28 * p.chance) / most}`);
  const thickness = Math.min(8, Math.max(1, (0.7 * (x(past.at(-1).time) - left)) / past.length));
  svg.append(path("chance", bars.join(""), { "stroke-width": thickness }));
  svg.append(element("text", { x: left, y: floor - 34 }, `Chance of a bend, 0 to ${Math.round(100 * most)}%`));
}
