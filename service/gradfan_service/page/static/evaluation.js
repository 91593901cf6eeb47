// The values of a job that evaluated given points.

import { pager } from "./controls.js";
import { badge, card, html, show, table, tableRow } from "./dom.js";
import { count, vector } from "./format.js";

const COLUMNS = { Index: "", Point: "wrap", Value: "wrap" };
const SHOWN_ENTRIES = 8;

export function evaluationView({ request }) {
  const element = html("div", { class: "stack" });

  function update({ result }) {
    if (!result) return;
    const rows = html("div", { class: "scroll" });
    const line = (index) =>
      tableRow(COLUMNS, [count(index), point(request.points[index]), value(result, index)]);
    const pages = pager("Pages of points", 20, (indices) => show(rows, table(COLUMNS, indices.map(line))));
    pages.setItems([...result.values.keys()]);
    show(element, card("Values", null, rows, pages.element));
  }

  return { element, update };
}

const point = (x) => vector(Object.values(x), SHOWN_ENTRIES, Array.isArray(x) ? null : Object.keys(x));

function value({ values, errors, outputs }, index) {
  if (errors[index] !== null) return [badge("failed", "failed"), " ", errors[index]];
  return vector([values[index]].flat(), SHOWN_ENTRIES, outputs);
}
