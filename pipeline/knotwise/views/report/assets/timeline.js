// The panel's turns over time: upward ones above the line, downward ones below.

function drawTimeline() {
  const holder = byId("timeline");
  if (!holder) return;
  const { start, end, up, down, frequency } = embedded("timeline");
  const [width, height] = [holder.clientWidth, 170];
  const [low, high] = [-Math.max(...down), Math.max(...up)];
  const marks = ticks(low, high, 7, 1).map((count) => [count, grouped(Math.abs(count))]);
  const left = marginFor(marks);
  const x = scale(start[0], end.at(-1), left, width - 4);
  const y = scale(low, high, height - 30, 8);

  const svg = element("svg", { width, height, role: "img", "aria-label": "The number of turns over time" });
  drawValueAxis(svg, marks, y, left, width - 4);
  drawTimeAxis(svg, start[0], end.at(-1), x, height - 22);
  start.forEach((time, bar) => {
    const [from, to] = [x(time), x(time) + 0.82 * (x(end[bar]) - x(time))];
    const hint = `${moment(time, frequency[bar])}: ${grouped(up[bar])} up, ${grouped(down[bar])} down`;
    for (const [kind, count] of [["up", up[bar]], ["down", -down[bar]]]) {
      if (count) svg.append(element("path", { class: kind, d: box(from, y(count), to, y(0)) }, element("title", {}, hint)));
    }
  });
  holder.replaceChildren(svg);
}
