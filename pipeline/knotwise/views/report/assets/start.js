// The alerts' cards, and what ties the parts together.

function drawCards() {
  const holders = [...document.querySelectorAll(".card:not([hidden]) .chart")];
  const width = holders[0]?.clientWidth;
  for (const holder of holders) {
    const row = Number(holder.parentNode.dataset.row);
    const [at, lower, upper] = JSON.parse(holder.parentNode.dataset.change);
    if (CHART_OF.has(row)) holder.replaceChildren(drawChart(row, "card", width, [{ at, lower, upper }]));
  }
  byId("more-alerts")?.toggleAttribute("hidden", !document.querySelector(".card[hidden]"));
}

byId("more-alerts")?.addEventListener("click", () => {
  const next = [...document.querySelectorAll(".card[hidden]")].slice(0, 24);
  for (const card of next) card.hidden = false;
  drawCards();
  next[0].querySelector("button").focus({ preventScroll: true });
});

document.querySelector("main").addEventListener("click", (event) => {
  const source = event.target.closest("[data-row]");
  if (source) openDetail(Number(source.dataset.row));
});

// A click on the backdrop lands on the dialog, outside its box.
byId("detail").addEventListener("click", ({ target, clientX, clientY }) => {
  const { left, right, top, bottom } = target.getBoundingClientRect();
  const isOutside = clientX < left || clientX > right || clientY < top || clientY > bottom;
  if (target === byId("detail") && isOutside) target.close();
});

let drawnWidth = null;

function drawToFit() {
  if (innerWidth === drawnWidth) return;
  drawnWidth = innerWidth;
  drawCards();
  drawTimeline();
  drawDetail();
  showRows(0);
}

startTable();
drawToFit();
addEventListener("resize", drawToFit);
