// A line above a chart that tells the point under the mouse, a finger or the arrow keys.

// `stops` are places from left to right, and `describe` gives a stop's date and figures. At rest it tells `home`.
function withPointer(svg, label, stops, home, floor, describe) {
  const readout = element("p", { class: "readout", "aria-live": "polite" });
  const [cursor, spot] = [path("cursor", ""), element("circle", { class: "spot", r: 3.5 })];
  const viewBox = `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`;
  const attributes = { viewBox, tabindex: 0, role: "img", "aria-label": `${label}. The arrow keys move along it.` };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  svg.append(cursor, spot);

  let current;
  const point = (index, isPointed = true) => {
    current = Math.min(Math.max(index, 0), stops.length - 1);
    const [{ x, y }, [when, what]] = [stops[current], describe(current)];
    readout.replaceChildren(element("b", {}, when), " ", what);
    cursor.setAttribute("d", `M${x},0V${floor}`);
    spot.setAttribute("cx", x);
    spot.setAttribute("cy", Number.isFinite(y) ? y : floor);
    svg.classList.toggle("pointed", isPointed);
  };
  const track = ({ clientX }) => {
    const x = clientX - svg.getBoundingClientRect().left;
    point(stops.reduce((best, stop, index) => (Math.abs(stop.x - x) < Math.abs(stops[best].x - x) ? index : best), 0));
  };
  svg.addEventListener("pointerdown", track);
  svg.addEventListener("pointermove", track);
  svg.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && point(home, false));
  svg.addEventListener("focus", () => point(current));
  svg.addEventListener("blur", () => point(home, false));
  svg.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity }[event.key];
    if (!move || event.altKey || event.metaKey) return;
    event.preventDefault();
    point(current + move);
  });
  point(home, false);
  return element("div", {}, readout, svg);
}
