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

  const svg = element("svg", { width, height });
  drawValueAxis(svg, marks, y, left, width - 4);
  drawTimeAxis(svg, start[0], end.at(-1), x, height - 22);
  start.forEach((time, bar) => {
    const [from, to] = [x(time), x(time) + 0.82 * (x(end[bar]) - x(time))];
    for (const [kind, count] of [
      ["up", up[bar]],
      ["down", -down[bar]],
    ]) {
      if (count) svg.append(path(kind, box(from, y(count), to, y(0))));
    }
  });
  const stops = start.map((time, bar) => ({ x: x(time) + 0.41 * (x(end[bar]) - x(time)), y: y(0) }));
  const describe = (bar) => [
    `From ${moment(start[bar], frequency[bar])}`,
    `${grouped(up[bar])} turned up, ${grouped(down[bar])} down`,
  ];
  const tallest = up.reduce((best, _, bar) => (up[bar] + down[bar] > up[best] + down[best] ? bar : best), 0);
  holder.replaceChildren(withPointer(svg, "The number of turns over time", stops, tallest, height - 22, describe));
}
