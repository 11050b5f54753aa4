// The incidents' cards, and what ties the parts together.

let cardsShown = 6;

function drawCards() {
  CARDS.forEach((card, index) => card.classList.toggle("later", index >= cardsShown));
  const cards = CARDS.slice(0, cardsShown).filter((card) => CHART_OF.has(Number(card.dataset.row)));
  for (const card of cards) card.classList.add("drawn");
  const width = cards[0]?.querySelector(".chart").clientWidth;
  for (const card of cards)
    card.querySelector(".chart").replaceChildren(drawChart(Number(card.dataset.row), "card", width, changeOf(card)));
  byId("more-alerts")?.toggleAttribute("hidden", CARDS.length <= cardsShown);
}

byId("more-alerts")?.addEventListener("click", () => {
  const next = CARDS[cardsShown];
  cardsShown += 24;
  drawCards();
  next.querySelector("a").focus({ preventScroll: true });
});

// Each part is drawn again only if its keys have changed, so that the focus stays where it is.
const drawnViews = new Map();

function showView() {
  const view = address();
  for (const [show, isDialog] of [
    [showTable, false],
    [showDialog, true],
  ]) {
    const own = JSON.stringify([...view].filter(([key]) => key !== "view" && DIALOG_KEYS.includes(key) === isDialog));
    if (drawnViews.get(show) !== own) show(view);
    drawnViews.set(show, own);
  }
}

document.addEventListener(
  "click",
  (event) => {
    const dialog = byId("detail");
    // The second click of a double click lands on whatever the first one opened.
    if (event.detail > 1 && dialog.open) return (event.preventDefault(), event.stopPropagation());
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    const anchor = event.target.closest("a") ?? event.target.closest("#table tbody tr")?.querySelector("a");
    if (anchor) {
      event.preventDefault();
      if (!anchor.hasAttribute("data-view")) return byId(anchor.hash.slice(1)).scrollIntoView();
      byId("back").hidden = !dialog.open;
      return follow(Object.fromEntries(new URLSearchParams(anchor.hash.slice(1))));
    }
    // A click on the backdrop lands on the dialog, outside its box.
    const { left, right, top, bottom } = dialog.getBoundingClientRect();
    const isOutside = event.clientX < left || event.clientX > right || event.clientY < top || event.clientY > bottom;
    if (event.target === dialog && isOutside) go(CLOSED);
  },
  true,
);

byId("back").hidden = true;
byId("back").addEventListener("click", () => history.back());
byId("close").addEventListener("click", () => go(CLOSED));
byId("detail").addEventListener(
  "close",
  ({ target }) => !target.open && DIALOG_KEYS.some((key) => address().has(key)) && go(CLOSED),
);

let drawnWidth = null;

function drawToFit() {
  if (innerWidth === drawnWidth) return;
  drawnWidth = innerWidth;
  drawnViews.clear();
  drawCards();
  drawTimeline();
  showView();
}

document.body.classList.add("scripted");
startTable();
drawToFit();
if (drawnViews.get(showTable) !== "[]") byId("series").scrollIntoView();
addEventListener("resize", drawToFit);
addEventListener("hashchange", showView);
