// The table of series: searched, filtered and sorted in memory, and shown a page at a time.

const PAGE = 25;
const MOST_CHOICES = 200;
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const collator = new Intl.Collator(undefined, { numeric: true });
const sharedChangesOf = rowsOf("shared");
const alertsOf = rowsOf("alerts");
let searchable = null;

const ARROWS = { rising: "↗", falling: "↘", flat: "→" };
const COLUMNS = [
  { key: "label", title: "Series", cell: nameCell },
  { title: "Trend", style: "spark", cell: sparkCell },
  { key: "level", title: "Level", cell: (row) => number(SERIES.level[row]) },
  { key: "moved", title: "Latest phase", style: "pace", cell: phaseCell },
  { key: "since", title: "Since", style: "medium", cell: (row) => moment(SERIES.since[row], SERIES.frequency[row]) },
  ...(WANDERS
    ? []
    : [{ key: "change", title: "Chance of a bend", style: "wide", cell: (row) => percent(SERIES.change[row]) }]),
  {
    key: "growth",
    title: capital(document.body.dataset.window),
    style: "medium",
    cell: (row) => signedPercent(SERIES.growth[row]),
  },
].filter(({ key }) => !key || SERIES[key].some((value) => value !== null));

const FILTERS = new Map([
  ["New alerts", (row) => SERIES.alert[row] === 2],
  ["All alerts", (row) => SERIES.alert[row] > 0],
  ["Muted alerts", (row) => alertsOf(row).some((alert) => alert.muted)],
  ["Totals", (row) => SERIES.total[row]],
  ["Without totals", (row) => !SERIES.total[row]],
  ["With a chart", (row) => CHART_OF.has(row)],
  ...Object.entries(WORDS).map(([status, word]) => [word, (row) => SERIES.status[row] === status]),
  [WORDS.unconverged, (row) => SERIES.unconverged[row]],
]);

function nameCell(row) {
  const status = SERIES.unconverged[row] ? "unconverged" : SERIES.status[row];
  const tags = [[], [["alert", "Alert"]], [["new", "New alert"]]][SERIES.alert[row]];
  if (status !== "ok") tags.push([status, WORDS[status]]);
  const breakable = nameOf(row)
    .split(/(?<=[/_])/)
    .flatMap((part) => [part, element("wbr")]);
  const name = link({ series: SERIES.label[row] }, element("bdi", {}, ...breakable));
  return [name, ...tags.flatMap(([kind, word]) => [element("span", { class: `tag ${kind}` }, word), " "])];
}

function phaseCell(row) {
  const [direction, jump, unit] = [SERIES.direction[row], SERIES.jump[row], SERIES.unit[row]];
  if (unit === ZERO) return SERIES.status[row] === "constant" ? "zero" : "stopped";
  if (direction === null) return "";
  const [word, sign] = jump ? (jump < 0 ? ["jumped down", "↓"] : ["jumped up", "↑"]) : [direction, ARROWS[direction]];
  const arrow = element("span", { role: "img", "aria-label": word, title: capital(word) }, sign);
  return [`${pace(SERIES.pace[row], unit, SERIES.frequency[row])}\u00a0`, arrow];
}

function sparkCell(row) {
  return CHART_OF.has(row) ? drawChart(row, "spark", innerWidth > 576 ? 120 : 60) : "no chart";
}

// Pairs of a column and the value that the address asks of it.
const chosenFacets = (view) =>
  [...view].filter(([key]) => key.startsWith("by.")).map(([key, value]) => [key.slice(3), value]);
const matches = (row, wanted) => wanted.every(([name, value]) => facet(name)[row] === value);

function selectRows(view) {
  const words = folded(view.get("q") ?? "")
    .split(/\s+/)
    .filter(Boolean);
  const columns = [
    SERIES.label,
    ...[...FACETS].filter(([name]) => !NAMES.ids.includes(name)).map(([, values]) => values),
  ];
  if (words.length) searchable ??= ALL_ROWS.map((row) => columns.map((values) => folded(values[row])).join("\n"));
  const [passes, wanted] = [FILTERS.get(view.get("show")) ?? (() => true), chosenFacets(view)];
  const isShared = (row) => sharedChangesOf(row).some((each) => String(each.shared_change) === view.get("shared"));
  const rows = ALL_ROWS.filter(
    (row) => passes(row) && matches(row, wanted) && words.every((word) => searchable[row].includes(word)),
  ).filter((row) => !view.has("shared") || (isShared(row) && !SERIES.total[row]));
  const [key, direction] = sortOf(view);
  if (key) {
    const values = SERIES[key];
    const compare = key === "label" ? collator.compare : (a, b) => a - b;
    const isEmpty = (row) => values[row] === null;
    return rows.sort((a, b) => isEmpty(a) - isEmpty(b) || direction * compare(values[a], values[b]));
  }
  const isExact = (row) => searchable[row].split("\n", 1)[0] === words.join(" ");
  return words.length ? rows.sort((a, b) => isExact(b) - isExact(a)) : rows;
}

function sortOf(view) {
  const [, minus, key] = /^(-?)(.*)$/s.exec(view.get("sort") ?? "");
  return COLUMNS.some((column) => column.key === key) ? [key, minus ? -1 : 1] : [null, 0];
}

const rowsShown = (view) => Math.max(PAGE, Number(view.get("rows")) || 0);

function showTable(view) {
  const [rows, shown, [key, direction]] = [selectRows(view), rowsShown(view), sortOf(view)];
  const cells = (row) => COLUMNS.map(({ style = "", cell }) => element("td", { class: style }, ...[cell(row)].flat()));
  byId("table").tBodies[0].replaceChildren(...rows.slice(0, shown).map((row) => element("tr", {}, ...cells(row))));
  COLUMNS.forEach((column, index) => {
    const header = byId("table").tHead.rows[0].cells[index];
    if (column.key === key) header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    else header.removeAttribute("aria-sort");
  });
  const part = rows.length > shown ? `${grouped(shown)} of ` : "";
  const order = key || rows.length < 2 ? "" : ", the most notable first";
  byId("matches").textContent = rows.length ? `${part}${grouped(rows.length)} series${order}` : "No series matches.";
  byId("more-rows").hidden = rows.length <= shown;
  showControls(view);
}

// What narrows the table and has no list of its own is a button that lifts it.
function showControls(view) {
  const controls = [...document.querySelectorAll(".controls [name]")];
  for (const control of controls)
    if (control.value !== (view.get(control.name) ?? "")) control.value = view.get(control.name) ?? "";
  const isListed = (name) => controls.some((control) => control.name === `by.${name}` && control.value);
  const chips = chosenFacets(view)
    .filter(([name]) => !isListed(name))
    .map(([name, value]) => [`by.${name}`, `${name} ${value}`]);
  if (view.has("shared")) {
    const story = [...document.querySelectorAll("[data-shared]")].find(
      (each) => each.dataset.shared === view.get("shared"),
    );
    chips.push([
      "shared",
      story ? `${story.querySelector(".what").textContent}, ${story.dataset.span}` : "A shared change",
    ]);
  }
  byId("scope").replaceChildren(
    ...chips.map(([key, text]) => {
      const chip = element("button", { type: "button", class: "chip", title: "Remove this filter" }, `${text} ✕`);
      chip.addEventListener("click", () => go({ [key]: null }));
      return chip;
    }),
  );
}

function startTable() {
  for (const { key, title, style = "" } of COLUMNS) {
    const header = element(
      "th",
      { scope: "col", class: style },
      key ? element("button", { type: "button" }, title) : title,
    );
    const [first, second] = key === "label" ? [key, `-${key}`] : [`-${key}`, key];
    if (key)
      header.addEventListener("click", () =>
        go({ sort: address().get("sort") === first ? second : first, rows: null }),
      );
    byId("table").tHead.rows[0].append(header);
  }
  for (const [word, passes] of FILTERS) {
    const count = ALL_ROWS.filter(passes).length;
    if (count && count < ALL_ROWS.length)
      byId("filter").append(element("option", { value: word }, `${word} (${grouped(count)})`));
  }
  byId("filter").hidden = byId("filter").length === 1;
  const members = ALL_ROWS.filter((row) => !SERIES.total[row]);
  for (const [name, values] of FACETS) {
    const choices = [...new Set(members.map((row) => values[row]))];
    if (
      choices.length < 2 ||
      choices.length > MOST_CHOICES ||
      (NAMES.ids.includes(name) && choices.length === members.length)
    )
      continue;
    const options = choices.sort(collator.compare).map((value) => element("option", { value }, value));
    const any = element("option", { value: "" }, `Any ${name.replace(/_attribute$/, "")}`);
    byId("filter").parentNode.append(element("select", { name: `by.${name}`, "aria-label": name }, any, ...options));
  }
  byId("filter").parentNode.addEventListener("input", ({ target: { name, value } }) => {
    go({ [name]: value || null, rows: null }, { replace: name === "q" && address().has("q") });
  });
  byId("more-rows").addEventListener("click", () => {
    const shown = rowsShown(address());
    go({ rows: shown + 4 * PAGE }, { replace: true });
    byId("table").tBodies[0].rows[shown].querySelector("a").focus({ preventScroll: true });
  });
}
