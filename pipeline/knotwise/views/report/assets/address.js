// The view lives in the address, after its #, so that a reload, Back and a copied link all show the same.
//
// q, show, sort, rows, shared and by.<column> choose the table's rows. series or incident opens the dialog, where
// change and split choose a total's drivers.

const DIALOG_KEYS = ["series", "incident", "change", "split"];
const address = () => new URLSearchParams(location.hash.includes("=") ? location.hash.slice(1) : "");
const CLOSED = Object.fromEntries(DIALOG_KEYS.map((key) => [key, null]));

// A null takes its key out.
function go(changes, { replace = false } = {}) {
  const next = address();
  next.delete("view");
  for (const [key, value] of Object.entries(changes)) value === null ? next.delete(key) : next.set(key, value);
  const hash = `#${String(next) || "view="}`; // A bare # would scroll to the top.
  if (replace) location.replace(hash);
  else location.hash = hash;
  showView();
}

function link(changes, ...children) {
  return element("a", { href: `#${new URLSearchParams(changes)}`, "data-view": "" }, ...children);
}

// The table's keys, all taken out.
const unfiltered = () =>
  Object.fromEntries([...address().keys()].filter((key) => key !== "sort").map((key) => [key, null]));

// A link to a series or an incident leaves the table as it is. Any other shows its rows.
function follow(changes) {
  if (DIALOG_KEYS.some((key) => key in changes)) return go({ ...CLOSED, ...changes });
  go({ ...unfiltered(), ...changes });
  byId("series").scrollIntoView();
}
