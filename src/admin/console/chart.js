// A line chart of the last two minutes.

export const CHART_SPAN_MS = 120_000;
const PLOT = { left: 34, right: 400, top: 8, bottom: 96 };

/** Three significant digits, or a dash for no value. */
function figure(value) {
  return value?.toLocaleString("en", { maximumSignificantDigits: 3, notation: "compact" }) ?? "–";
}

/** The next of 1, 2 and 5 times a power of ten. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 5, 10].map((step) => step * power).find((bound) => bound >= value);
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** `series` lists `{key, label, tone}`; each of `points` has a `time`, and lacks a key where the line has a gap. */
export function drawChart(section, series, points) {
  const now = points.at(-1)?.time ?? 0;
  const top = roundUp(Math.max(0, ...points.flatMap((point) => series.map(({ key }) => point[key] ?? 0))) || 1);
  const x = (time) => PLOT.right - ((now - time) / CHART_SPAN_MS) * (PLOT.right - PLOT.left);
  const y = (value) => PLOT.bottom - (value / top) * (PLOT.bottom - PLOT.top);

  const grid = [0, top / 2, top].flatMap((value) => [
    shape("line", { x1: PLOT.left, x2: PLOT.right, y1: y(value), y2: y(value) }),
    shape("text", { x: PLOT.left - 6, y: y(value) + 3, "text-anchor": "end" }, figure(value)),
  ]);
  const lines = series.map(({ key, tone }) => {
    const has = (point) => Number.isFinite(point?.[key]);
    // `h0` gives a lone point a dot.
    const step = (point, at) => `${has(points[at - 1]) ? "L" : "M"}${x(point.time)} ${y(point[key])}h0`;
    return shape("path", { class: tone, d: points.map((point, at) => (has(point) ? step(point, at) : "")).join("") });
  });
  const times = [
    shape("text", { x: PLOT.left, y: PLOT.bottom + 14 }, "2 min ago"),
    shape("text", { x: PLOT.right, y: PLOT.bottom + 14, "text-anchor": "end" }, "now"),
  ];
  const latest = series.map(({ key, label, tone }) =>
    element("span", "quiet", element("b", tone, figure(points.at(-1)?.[key])), ` ${label}`),
  );
  section.replaceChildren(
    section.querySelector("h2"),
    element("p", "legend", ...latest),
    shape("svg", { viewBox: `0 0 ${PLOT.right} ${PLOT.bottom + 16}`, "aria-hidden": true }, ...grid, ...lines, ...times),
  );
}
