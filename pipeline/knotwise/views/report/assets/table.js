// The table of series: searched, filtered and sorted in memory, and shown a page at a time.

const PAGE = 25;
const ALL_ROWS = [...SERIES.label.keys()];
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const collator = new Intl.Collator(undefined, { numeric: true });
const view = { rows: ALL_ROWS, shown: PAGE, key: null, direction: 1, searchable: null };

const ARROWS = { rising: "↗", falling: "↘", flat: "→" };
const COLUMNS = [
  { key: "label", title: "Series", cell: nameCell },
  { title: "Trend", style: "spark", cell: sparkCell },
  { key: "level", title: "Now", style: "wide", cell: (row) => number(SERIES.level[row]) },
  { key: "pace", title: "Latest phase", cell: phaseCell },
  { key: "since", title: "Since", style: "medium", cell: (row) => moment(SERIES.since[row], SERIES.frequency[row]) },
  { key: WANDERS ? "lasting" : "change", title: WANDERS ? "Lasting turn" : "Chance of a bend", style: "wide", cell: chanceCell },
  { key: "growth", title: capital(document.body.dataset.window), style: "medium", cell: (row) => signedPercent(SERIES.growth[row]) },
].filter(({ key }) => !key || SERIES[key].some((value) => value !== null));

const FILTERS = {
  "New alerts": (row) => SERIES.alert[row] === 2,
  "All alerts": (row) => SERIES.alert[row] > 0,
  "With a chart": (row) => CHART_OF.has(row),
  ...Object.fromEntries(Object.entries(WORDS).map(([status, word]) => [word, (row) => SERIES.status[row] === status])),
  [WORDS.unconverged]: (row) => SERIES.unconverged[row],
};

function nameCell(row) {
  const status = SERIES.unconverged[row] ? "unconverged" : SERIES.status[row];
  const tags = [[], [["alert", "Alert"]], [["new", "New alert"]]][SERIES.alert[row]];
  if (status !== "ok") tags.push([status, WORDS[status]]);
  const breakable = nameOf(row).split(/(?<=[/_])/).flatMap((part) => [part, element("wbr")]);
  const name = element("button", { type: "button" }, element("bdi", {}, ...breakable));
  return [name, ...tags.flatMap(([kind, word]) => [element("span", { class: `tag ${kind}` }, word), " "])];
}

function phaseCell(row) {
  const direction = SERIES.direction[row];
  if (direction === null) return "";
  if (SERIES.jump[row] && SERIES.unit[row] !== ZERO) return SERIES.jump[row] < 0 ? "jumped down ↓" : "jumped up ↑";
  const arrow = element("span", { role: "img", "aria-label": direction, title: capital(direction) }, ARROWS[direction]);
  return [`${pace(SERIES.pace[row], SERIES.unit[row], SERIES.frequency[row])} `, arrow];
}

function chanceCell(row) {
  return percent(SERIES[WANDERS ? "lasting" : "change"][row]);
}

function sparkCell(row) {
  return CHART_OF.has(row) ? drawChart(row, "spark", innerWidth > 576 ? 120 : 76) : "no chart";
}

function selectRows() {
  const words = folded(byId("search").value).split(/\s+/).filter(Boolean);
  if (words.length) view.searchable ??= SERIES.label.map(folded);
  const passes = FILTERS[byId("filter").value] ?? (() => true);
  view.rows = ALL_ROWS.filter((row) => passes(row) && words.every((word) => view.searchable[row].includes(word)));
  if (view.key) {
    const values = SERIES[view.key];
    const compare = view.key === "label" ? collator.compare : (a, b) => a - b;
    const isEmpty = (row) => values[row] === null;
    view.rows.sort((a, b) => isEmpty(a) - isEmpty(b) || view.direction * compare(values[a], values[b]));
  } else if (words.length) {
    const isExact = (row) => view.searchable[row] === words.join(" ");
    view.rows.sort((a, b) => isExact(b) - isExact(a));
  }
  view.shown = PAGE;
  showRows(0);
}

function showRows(from) {
  const body = byId("table").tBodies[0];
  if (!from) body.replaceChildren();
  for (const row of view.rows.slice(from, view.shown)) {
    const cells = COLUMNS.map(({ style = "", cell }) => element("td", { class: style }, ...[cell(row)].flat()));
    body.append(element("tr", { "data-row": row }, ...cells));
  }
  const count = view.rows.length;
  const part = count > view.shown ? `${grouped(view.shown)} of ` : "";
  const order = view.key || count < 2 ? "" : ", the most notable first";
  byId("matches").textContent = count ? `${part}${grouped(count)} series${order}` : "No series matches.";
  byId("more-rows").hidden = count <= view.shown;
}

function sortBy(key, header) {
  view.direction = view.key === key ? -view.direction : key === "label" ? 1 : -1;
  view.key = key;
  for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
  selectRows();
}

function startTable() {
  for (const { key, title, style = "" } of COLUMNS) {
    const header = element("th", { scope: "col", class: style }, key ? element("button", { type: "button" }, title) : title);
    if (key) header.addEventListener("click", () => sortBy(key, header));
    byId("table").tHead.rows[0].append(header);
  }
  for (const [word, passes] of Object.entries(FILTERS)) {
    const count = ALL_ROWS.filter(passes).length;
    if (count && count < ALL_ROWS.length) byId("filter").append(element("option", { value: word }, `${word} (${grouped(count)})`));
  }
  byId("filter").hidden = byId("filter").length === 1;
  byId("search").addEventListener("input", selectRows);
  byId("filter").addEventListener("change", selectRows);
  byId("more-rows").addEventListener("click", () => {
    const from = view.shown;
    view.shown += 4 * PAGE;
    showRows(from);
    byId("table").tBodies[0].rows[from].querySelector("button").focus({ preventScroll: true });
  });
  selectRows();
}
