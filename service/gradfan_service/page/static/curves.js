// Curves of any length, with gaps and error bands. A point is {x, y, error}; an unknown y is a gap.

import { extent } from "./chart.js";
import { known } from "./format.js";

// About one for each pixel of the widest plot.
const BUCKETS = 1000;

/** What an axis must hold. One enormous error must not flatten the curve: it runs off the edge instead. */
export function heights(points) {
  const drawn = points.filter(({ y }) => known(y));
  const largest = extent(drawn.map(({ y }) => Math.abs(y)))[1] || Infinity;
  const reach = ({ error }) => Math.min(error ?? 0, largest);
  return extent(drawn.flatMap((point) => [point.y - reach(point), point.y + reach(point)])).filter(known);
}

/** Fewer points that look the same: each bucket keeps its lowest, its highest, its least sure and a gap. */
export function thinned(points) {
  const size = Math.ceil(points.length / BUCKETS);
  if (size === 1) return points;
  const scores = [({ y }) => y, ({ y }) => (known(y) ? -y : null), ({ error }) => error];
  const kept = [];
  for (let first = 0; first < points.length; first += size) {
    const bucket = points.slice(first, first + size);
    const best = (score) =>
      bucket.reduce((a, b) => ((score(b) ?? -Infinity) > (score(a) ?? -Infinity) ? b : a));
    const chosen = new Set([...scores.map(best), bucket.find(({ y }) => !known(y))]);
    kept.push(...bucket.filter((point) => chosen.has(point)));
  }
  return kept;
}

/** The unbroken stretches of points that pass `test`. */
function stretches(points, test) {
  const found = [[]];
  for (const point of points) {
    if (test(point)) found.at(-1).push(point);
    else if (found.at(-1).length) found.push([]);
  }
  return found.filter((stretch) => stretch.length);
}

export function banded(pen, hue, all) {
  const points = thinned(all);
  const edge = (stretch, side) => stretch.map(({ x, y, error }) => [x, y + side * (error ?? 0)]);
  return [
    stretches(points, ({ y, error }) => known(y) && known(error)).map((stretch) =>
      stretch.length > 1
        ? pen.area(`wedge ${hue}`, [...edge(stretch, 1), ...edge(stretch, -1).reverse()])
        : pen.whisker(`spread ${hue}`, stretch[0]),
    ),
    stretches(points, ({ y }) => known(y)).map((stretch) =>
      stretch.length > 1
        ? pen.line(`trace ${hue}`, edge(stretch, 0))
        : pen.dot(`lone ${hue}`, stretch[0].x, stretch[0].y),
    ),
  ];
}
