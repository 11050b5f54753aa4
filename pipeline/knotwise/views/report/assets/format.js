// The page's data, and their spelling. Users' text reaches the document only as text nodes.
"use strict";

const byId = (id) => document.getElementById(id);
const embedded = (name) => JSON.parse(byId(`data-${name}`).textContent);
const SERIES = embedded("series");
const ALL_ROWS = [...SERIES.label.keys()];
const ALL = "(all)";
const LEVEL = document.body.dataset.level;
const HAS_DATES = document.body.dataset.dates === "1";
const WANDERS = document.body.dataset.wanders === "1";
const LASTING = Number(document.body.dataset.lasting);
const WORDS = JSON.parse(document.body.dataset.words);
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const UNITS = {
  y: "year",
  q: "quarter",
  mo: "month",
  w: "week",
  d: "day",
  h: "hour",
  m: "minute",
  s: "second",
  ms: "millisecond",
};

// The rows of a table that is embedded by columns.
function records(name) {
  const columns = Object.entries(embedded(name));
  return columns[0][1].map((_, index) => Object.fromEntries(columns.map(([key, values]) => [key, values[index]])));
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.get(keyOf(item))?.push(item) ?? groups.set(keyOf(item), [item]);
  return groups;
}

// A function from a series' row to its rows of a table, which is read on first use.
function rowsOf(name) {
  let groups;
  return (row) => (groups ??= groupBy(records(name), (record) => record.row)).get(row) ?? [];
}

// Each id and attribute, with its value in every series.
const [NAMES] = records("names");
const FACETS = new Map(
  NAMES.facets.map((name, index) => [name, SERIES[`facet${index}`].map((value) => value || "(none)")]),
);
const facet = (name) =>
  FACETS.get(name) ?? FACETS.get(`${name}_attribute`) ?? (name === NAMES.ids[0] ? SERIES.label : []);

function element(tag, attributes = {}, ...children) {
  const isDrawing = ["svg", "path", "text", "circle"].includes(tag);
  const node = isDrawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const grouped = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
const nameOf = (row) => SERIES.label[row] || "The series";

function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "";
  const size = Math.abs(value);
  const notation =
    size && (size < 1e-4 || size >= 1e15) ? "scientific" : size >= 1e6 && digits <= 7 ? "compact" : "standard";
  return value
    .toLocaleString("en", { notation, maximumSignificantDigits: digits })
    .replace("E", "e")
    .replaceAll("-", "−");
}

const signed = (value, digits = 3) => (value > 0 ? "+" : "") + number(value, digits);
const range = (lower, upper, spell = number) =>
  [lower, upper].every(Number.isFinite) && lower !== upper ? `${spell(lower)} to ${spell(upper)}` : "";
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// This and `pace` spell their figures as wording.py and paces.py do.
function signedPercent(value) {
  if (value === null) return "";
  const rounded = Number(value.toFixed(Math.abs(value) < 10 || (value > -100 && value < -99) ? 1 : 0)) + 0;
  return `${signed(value > -100 ? Math.max(rounded, -99.9) : rounded)}%`;
}

const [, IN_ALL, PER_STEP, ZERO] = [0, 1, 2, 3];

function pace(figure, unit, frequency) {
  if (unit === ZERO) return "zero";
  if (figure === null) return "";
  if (unit !== PER_STEP) return `${signedPercent(figure)} ${unit === IN_ALL ? "in all" : "a year"}`;
  return `${signed(figure, 2)} ${eachStep(frequency)}`;
}

function eachStep(frequency) {
  const step = stepOf(frequency);
  return `${/^\d/.test(step) ? "every" : step === "hour" ? "an" : "a"} ${step}`;
}

function windowName(window) {
  const named = new Map([
    ["all", "overall"],
    ["ytd", "this year"],
    ["qtd", "this quarter"],
  ]);
  return /^\d+[a-z]+$/.test(window) ? `last ${stepOf(window)}` : (named.get(window) ?? window);
}

function percent(probability) {
  if (probability === null) return "";
  return probability > 0.99 ? "over 99%" : probability < 0.01 ? "under 1%" : `${Math.round(100 * probability)}%`;
}

function stepOf(frequency) {
  const [, count, unit] = /^(\d+)([a-z]+)$/.exec(frequency === "3mo" ? "1q" : frequency) ?? [];
  if (!unit) return frequency === "weekday" ? "weekday" : frequency?.startsWith("fiscal_") ? "period" : "step";
  return count === "1" ? UNITS[unit] : `${count} ${UNITS[unit]}s`;
}

// A time, no more precise than its series' step.
function moment(time, frequency) {
  if (time === null) return "";
  if (!HAS_DATES) return String(Number(time.toPrecision(12)));
  const date = new Date(Math.round(time));
  const step = stepOf(frequency);
  const year = date.getUTCFullYear();
  const month = `${MONTHS[date.getUTCMonth()]} ${year}`;
  if (step.includes("year")) return String(year);
  if (step === "quarter") return `${year} Q${Math.floor(date.getUTCMonth() / 3) + 1}`;
  if (step.includes("month")) return month;
  const day = `${date.getUTCDate()} ${month}`;
  return /day|week|period/.test(step) || (step === "step" && time % 864e5 === 0) ? day : `${day}, ${clock(date)}`;
}

const clock = (date) => date.toISOString().slice(-13, date.getUTCSeconds() ? -5 : -8);

// Round values from low to high, no more than about `most` of them.
function ticks(low, high, most, least = 0) {
  if (!(high > low)) return [low];
  const rough = Math.max(least, high / most - low / most);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step + 0);
}

// Pairs of a place and its label.
function valueTicks(low, high, most, isLog) {
  if (isLog && high - low > 1) {
    const multiples = (high - low) * 3 <= most + 1 ? [1, 2, 5] : [1];
    const decades = ticks(Math.floor(low), high, most + 1, 1);
    const values = decades.flatMap((decade) => multiples.map((multiple) => multiple * 10 ** decade));
    return values.map((value) => [Math.log10(value), number(value)]).filter(([at]) => at >= low && at <= high);
  }
  const [from, to] = isLog ? [10 ** low, 10 ** high] : [low, high];
  let values = ticks(from, to, most);
  if (values.length < 2) values = ticks(from, to, most + 2);
  const digits = to > from ? 3 + Math.ceil(Math.log10(Math.max(-from, to) / (to - from))) : 6;
  return values.map((value) => [isLog ? Math.log10(value) : value, number(value, Math.min(digits, 15))]);
}

function timeTicks(low, high, most) {
  if (!HAS_DATES) return ticks(low, high, most, high - low >= 2 ? 1 : 0).map((time) => [time, moment(time)]);
  const rough = (high - low) / most;
  const seconds = [1, 5, 15, 60, 300, 900, 3600, 10800, 21600, 43200, 86400, 172800, 604800, 1209600];
  const step = 1000 * seconds.find((width) => 1000 * width >= rough);
  const marks = [];
  if (step) {
    for (let time = Math.ceil(low / step) * step; time <= high; time += step) {
      const date = new Date(time);
      const day = marks.length ? `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}` : moment(time, "1d");
      marks.push([time, time % 864e5 ? clock(date) : day]);
    }
    return marks;
  }
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000, 12000, 60000].find(
    (n) => n * 2.63e9 >= rough,
  );
  for (let month = Math.floor((new Date(low).getUTCFullYear() * 12) / months) * months; ; month += months) {
    const time = new Date(0).setUTCFullYear(0, month);
    if (!(time <= high)) return marks;
    if (time >= low) marks.push([time, moment(time, months < 12 ? "1mo" : "1y")]);
  }
}
