// How a whole series responds: to the chosen parameter, and to the strongest parameters side by side.

import { legend, plot } from "./chart.js";
import { banded, heights } from "./curves.js";
import { card, empty, html, note, show } from "./dom.js";
import { count, known, parameterName } from "./format.js";
import { isSeries } from "./series.js";

// As many as the theme has colours for.
const MOST_CURVES = 6;

/** `sizes` are the parameters' sizes. `onPick` gets the entry that was clicked. */
export function seriesCard(result, sizes, onPick) {
  const plots = html("div", { class: "pair fill" });
  const hint = note("Bands are 95% errors. Click a curve to see that entry's numbers.");
  const element = card("Along the series", hint, plots);
  const ranks = new Map();

  const curve = (group, axis, factor) =>
    group.outputs.map((output, x) => {
      const scaled = (value) => (known(value) ? value * factor : null);
      return { x, y: scaled(result.gradient[output][axis]), error: scaled(result.error[output][axis]) };
    });

  function strongest(group) {
    const peak = (axis) =>
      group.outputs.reduce((most, output) => Math.max(most, Math.abs(result.gradient[output][axis] ?? 0)), 0);
    if (!ranks.has(group)) {
      const peaks = sizes.flatMap((size, axis) => (known(size) ? [{ axis, peak: size * peak(axis) }] : []));
      ranks.set(
        group,
        peaks.sort((a, b) => b.peak - a.peak).map(({ axis }) => axis),
      );
    }
    return ranks.get(group);
  }

  function draw(group, entry, axis) {
    element.hidden = !isSeries(group);
    if (element.hidden) return;
    const name = (index) => parameterName(result.parameters, index);
    const ranked = strongest(group);
    const axes = ranked.slice(0, MOST_CURVES);
    const hue = (index) => (axes.includes(index) ? `hue-${axes.indexOf(index)}` : "hue-other");
    const along = (title, curves) => curvesPlot(group, entry, title, curves, onPick);
    const compared =
      axes.length > 1 &&
      html(
        "div",
        { class: "overlaid" },
        along(
          `Sensitivity of ${group.name}`,
          axes.map((index) => [hue(index), curve(group, index, sizes[index])]),
        ),
        legend(Object.fromEntries(axes.map((index) => [`trace ${hue(index)}`, name(index)]))),
        ranked.length > axes.length && note(`The ${axes.length} largest of ${count(ranked.length)}.`),
      );
    show(plots, compared, along(`∂ ${group.name} / ∂ ${name(axis)}`, [[hue(axis), curve(group, axis, 1)]]));
  }

  return { element, draw };
}

function curvesPlot(group, entry, title, curves, onPick) {
  const values = curves.flatMap(([, points]) => heights(points));
  if (values.length === 0) return empty(`${title} is not known at any entry.`);
  const last = group.outputs.length - 1;
  const x = { values: [0, last], title: `Entry of ${group.name}`, whole: true };
  const onClick = (at) => onPick(Math.max(0, Math.min(last, Math.round(at))));
  return plot({ label: `${title}, by entry`, height: 250, x, y: { values, title }, onClick }, (pen) => [
    pen.rule("marker", entry, `Entry ${entry}`),
    curves.map(([hue, points]) => banded(pen, hue, points)),
  ]);
}
