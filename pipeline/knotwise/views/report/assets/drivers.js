// What moved a total: its members' contributions to one of its alerts or growth windows.

const driversOf = rowsOf("drivers");

function driversSection(row, view) {
  const changes = groupBy(driversOf(row), (driver) => driver.alert ?? driver.window);
  if (!changes.size) return [];
  const change = changes.has(view.get("change")) ? view.get("change") : [...changes.keys()][0];
  const splits = groupBy(changes.get(change), (driver) => driver.by);
  const coarsest = [...splits.keys()].sort((a, b) => splits.get(a).length - splits.get(b).length)[0];
  const split = splits.has(view.get("split")) ? view.get("split") : coarsest;
  const drivers = splits.get(split);

  const title = ([{ alert, window }]) =>
    alert
      ? (alertsOf(row)
          .find(({ id }) => id === alert)
          ?.message.split(": ")[0] ?? "Its alert")
      : capital(windowName(window));
  const sizes = drivers.map((driver) => driver.contribution ?? 0);
  const [low, high] = [Math.min(0, ...sizes), Math.max(0, ...sizes)];
  const bar = ({ contribution: size }) => {
    const [from, width] = [Math.min(size, 0) - low, Math.abs(size)].map((part) => (100 * part) / (high - low || 1));
    return element("i", { class: size < 0 ? "below" : "", style: `margin-left:${from}%;width:${width}%` });
  };
  const name = ({ member, window }) => memberLink(row, split, member || "(none)", window ? { change: window } : {});
  const sum = sizes.reduce((total, size) => total + size, 0);
  return [
    element("h3", {}, "What moved it?"),
    choice(
      "change",
      "Which change",
      change,
      [...changes].map(([key, rows]) => [key, title(rows)]),
    ),
    choice(
      "split",
      "Split by",
      split,
      [...splits.keys()].map((by) => [by, `By ${by}`]),
    ),
    table("drivers", drivers, [
      [capital(split), "", name],
      ["", "bar", bar],
      ["Contribution", "", (driver) => signed(driver.contribution)],
      [`${LEVEL} interval`, "medium", (driver) => range(driver.lower, driver.upper, signed)],
      ["Own change", "", (driver) => signedPercent(driver.percent)],
    ]),
    remark(`The contributions add up to ${signed(sum)} ${eachStep(SERIES.frequency[row])}.`),
  ];
}

function choice(key, label, chosen, options) {
  const select = element(
    "select",
    { name: key, "aria-label": label },
    ...options.map(([value, text]) => element("option", { value }, text)),
  );
  select.value = chosen;
  select.addEventListener("input", () => {
    go({ [key]: select.value }, { replace: true });
    byId("detail").querySelector(`[name=${key}]`).focus({ preventScroll: true });
  });
  return select;
}

// Pairs of an id column and a value, for the ids that a total does not sum over.
const keptIds = (row) => NAMES.ids.map((name) => [name, facet(name)[row]]).filter(([, value]) => value !== ALL);

// To the one series that it stands for, or else to the total of just those series, or else to a list of them.
function memberLink(total, by, member, kept) {
  const wanted = [...keptIds(total), [by, member]];
  const rows = ALL_ROWS.filter((row) => matches(row, wanted));
  const members = rows.filter((row) => !SERIES.total[row]);
  const isTheirs = (row) => SERIES.total[row] && row !== total && members.every((each) => matches(each, keptIds(row)));
  const found = members.length === 1 ? members[0] : rows.find(isTheirs);
  const text = element("bdi", {}, member === "(other)" && !rows.length ? "All others" : member);
  if (found !== undefined) return link({ series: SERIES.label[found], ...(SERIES.total[found] ? kept : {}) }, text);
  return rows.length ? link(Object.fromEntries(wanted.map(([name, value]) => [`by.${name}`, value])), text) : text;
}
