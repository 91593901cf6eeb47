// The correlations of fitted parameters, as the lower half of a coloured table.

import { html, note } from "./dom.js";
import { UNKNOWN, count, known, parameterName } from "./format.js";

// As many as fit side by side in half a wide screen.
const MOST_SHOWN = 9;

export function correlations({ correlation, parameters, parameter_status: statuses }) {
  const free = [...statuses.keys()].filter((axis) => statuses[axis] !== "fixed");
  const strongest = (axis) =>
    correlation[axis].reduce(
      (most, r, other) => (other === axis ? most : Math.max(most, Math.abs(r ?? 0))),
      0,
    );
  const ranked = free.map((axis) => [axis, strongest(axis)]).sort((a, b) => b[1] - a[1]);
  const axes = ranked
    .slice(0, MOST_SHOWN)
    .map(([axis]) => axis)
    .sort((a, b) => a - b);
  const heading = (scope, axis) => html("th", { scope }, parameterName(parameters, axis));
  const row = (axis, index) => {
    const cells = axes.slice(0, index + 1).map((other) => cell(correlation[axis][other]));
    return html("tr", {}, heading("row", axis), cells);
  };
  const columns = axes.slice(0, -1).map((axis) => heading("col", axis));
  const table = html(
    "table",
    { class: "matrix" },
    html("thead", {}, html("tr", {}, html("td", {}), columns)),
    html("tbody", {}, axes.slice(1).map(row)),
  );
  const part =
    free.length > axes.length && ` These are the ${axes.length} most correlated of ${count(free.length)}.`;
  return [
    html("div", { class: "scroll" }, table),
    note("Near ±1, a change in one parameter can be made up for by the other.", part),
  ];
}

function cell(r) {
  if (!known(r)) return html("td", {}, UNKNOWN);
  // Near 1 the digits that matter come later.
  const text = r.toFixed(Math.abs(r) > 0.99 ? 4 : 2).replace(/^-(?=0\.00$)/, "");
  const element = html("td", { class: r < 0 ? "falls" : "rises" }, text.replace("-", "−"));
  element.style.setProperty("--strength", `${Math.round(100 * r * r)}%`);
  return element;
}
