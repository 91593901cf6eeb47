// Axes, marks and legends for the plots.

import { html, show, svg } from "./dom.js";
import { known, number } from "./format.js";

const MARGIN = { left: 66, right: 14, top: 24, bottom: 28 };
const AXIS_TITLE = 18;

/** An element that `draw(width)` fills, and fills again when its width changes, so text keeps its size. */
export function responsive(draw, height) {
  const element = html("div", { class: "chart" });
  // Held open until it is drawn, so that a live update does not make the page jump.
  if (height) element.style.minHeight = `${height}px`;
  let drawn = 0;
  const redraw = () => {
    drawn = element.clientWidth;
    if (drawn) show(element, draw(drawn));
  };
  // In the next frame, because drawing changes the height that is being observed.
  new ResizeObserver(() => element.clientWidth !== drawn && requestAnimationFrame(redraw)).observe(element);
  return { element, redraw };
}

export function extent(values) {
  const widen = ([low, high], value) => [Math.min(low, value), Math.max(high, value)];
  return values.filter(known).reduce(widen, [Infinity, -Infinity]);
}

/** Multiples of 1, 2 or 5 times a power of ten, at most about `most` of them. */
export function roundTicks(low, high, most, smallest = 0) {
  const rough = Math.max((high - low) / most, smallest);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** Between 10^low and 10^high: powers of ten, with their multiples by 2 and 5 where there is room. */
export function logTicks(low, high, most) {
  if (3 * (high - low) > most) return roundTicks(low, high, most, 1).map((power) => 10 ** power);
  const powers = roundTicks(Math.floor(low), high, Infinity, 1);
  const ticks = powers.flatMap((power) => [1, 2, 5].map((factor) => factor * 10 ** power));
  return ticks.filter((tick) => tick >= 10 ** low && tick <= 10 ** high);
}

function scale({ values, log = false, whole = false }, from, to, tickCount) {
  const warp = log ? Math.log10 : (value) => value;
  const [least, most] = extent(values.map(warp));
  const spread = Math.max(most - least, Math.abs(most) * 1e-12);
  const padding = most > least ? spread * 0.07 : Math.abs(most) * 0.1 || 1;
  const [low, high] = [least - padding, most + padding];
  return {
    at: (value) => from + ((warp(value) - low) / (high - low)) * (to - from),
    from: (pixel) => low + ((pixel - from) / (to - from)) * (high - low),
    ticks: log ? logTicks(low, high, tickCount) : roundTicks(low, high, tickCount, whole ? 1 : 0),
  };
}

/**
 * A plot. `x` and `y` are {values, title, log, whole}: the numbers that the axis must hold, and how.
 * `marks(pen)` returns what is drawn on it, in the units of the axes. `onClick` gets a place on a linear x.
 */
export function plot({ label, height, x, y, onClick }, marks) {
  return responsive((width) => {
    const bottom = height - MARGIN.bottom - (x.title ? AXIS_TITLE : 0);
    const up = scale(y, bottom, MARGIN.top, Math.max(5, (bottom - MARGIN.top) / 30));
    const texts = up.ticks.map((tick) => number(tick, 14));
    const [left, right] = [
      Math.max(MARGIN.left, ...texts.map((text) => 7 * text.length + 10)),
      width - MARGIN.right,
    ];
    const along = scale(x, left, right, Math.max(4, (right - left) / 64));
    const text = (kind, px, py, content) => svg("text", { class: kind, x: px, y: py }, content);
    const place = (event) => along.from(event.clientX - event.currentTarget.getBoundingClientRect().left);
    const onclick = onClick && ((event) => onClick(place(event)));
    return svg(
      "svg",
      { width, height, role: "img", "aria-label": label, class: onClick && "clickable", onclick },
      up.ticks.map((tick, index) => [
        svg("path", { class: "grid", d: `M${left} ${up.at(tick)}H${right}` }),
        text("end", left - 8, up.at(tick) + 4, texts[index]),
      ]),
      along.ticks.map((tick) => [
        svg("path", { class: "grid", d: `M${along.at(tick)} ${MARGIN.top}V${bottom}` }),
        text("middle", along.at(tick), bottom + 16, number(tick, 14)),
      ]),
      text("title", 0, 13, y.title),
      x.title ? text("title middle", (left + right) / 2, height - 4, x.title) : null,
      marks(pen(along, up, { left, right, top: MARGIN.top, bottom })),
    );
  }, height).element;
}

function pen(along, up, { left, right, top, bottom }) {
  const height = (y) => Math.max(top, Math.min(bottom, up.at(y)));
  const tip = (text) => text && svg("title", {}, text);
  // A nested viewport clips to the frame, and needs no id as a clip path would.
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  const framed = (mark) => svg("svg", { ...box, role: "none", viewBox: Object.values(box).join(" ") }, mark);
  const path = (points) => points.map(([x, y]) => `${along.at(x)},${up.at(y)}`).join(" ");
  return {
    line: (kind, points) => framed(svg("polyline", { class: kind, points: path(points) })),
    area: (kind, points) => framed(svg("polygon", { class: kind, points: path(points) })),
    band: (kind, low, high) =>
      svg("rect", { ...box, class: kind, y: height(high), height: height(low) - height(high) }),
    level: (kind, y) => svg("path", { class: kind, d: `M${left} ${height(y)}H${right}` }),
    whisker: (kind, { x, y, error }) =>
      svg("path", { class: kind, d: `M${along.at(x)} ${height(y - error)}V${height(y + error)}` }),
    dot: (kind, x, y, text, r = 3.5) =>
      svg("circle", { class: kind, cx: along.at(x), cy: up.at(y), r }, tip(text)),
    // A run with no value is marked across the whole height, so that it cannot be read as one.
    rule: (kind, x, text) => svg("path", { class: kind, d: `M${along.at(x)} ${top}V${bottom}` }, tip(text)),
  };
}

/** `keys` maps a mark's class to its meaning, or to a false value to leave it out. */
export function legend(keys) {
  const shown = Object.entries(keys).filter(([, text]) => text);
  const item = ([kind, text]) => html("li", {}, html("span", { class: `key ${kind}` }), text);
  return html("ul", { class: "legend" }, shown.map(item));
}
