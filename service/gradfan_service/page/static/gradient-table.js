// The derivatives with their error bars, in order or ranked by sensitivity.

import { button, pager, toggle } from "./controls.js";
import { ranked } from "./derivatives.js";
import { card, empty, html, note, setText, show, svg, table, tableRow } from "./dom.js";
import { known, margin, measured, number } from "./format.js";

const PAGE = 14;

const VIEWS = {
  sensitivity: {
    columns: {
      Parameter: "name",
      Size: "number optional",
      Sensitivity: "number",
      "95% error": "number",
      Bar: "bar",
    },
    order: ranked,
    base: (row) => row.size,
    explain: (output) =>
      `Each derivative of ${output} times its parameter's size, largest first. ` +
      "The size is the parameter's declared scale, or else |x|; at 0 there is none.",
  },
  gradient: {
    columns: {
      Parameter: "name",
      At: "number optional",
      Derivative: "number",
      "95% error": "number",
      Bar: "bar",
    },
    order: (rows) => rows,
    base: (row) => row.x,
    explain: (output) => `The derivative of ${output} by each parameter, in that parameter's own units.`,
  },
};

/** `onPick` is called when the user picks a row, and not when the table picks the first for them. */
export function gradientTable(onPick) {
  const state = { view: "gradient", rows: [], output: "", chosen: null, onChoose: null, axis: null };
  const body = html("div", { class: "scroll" });
  const caption = note();
  const hint = "Find a name, or a status such as failed";
  const search = html("input", { type: "search", placeholder: hint, "aria-label": hint, oninput: arrange });
  const pages = pager("Pages of parameters", PAGE, draw);
  const views = toggle(
    "Show",
    { gradient: "Derivatives", sensitivity: "Sensitivities" },
    state.view,
    (view) => {
      state.view = view;
      arrange();
    },
  );

  function arrange() {
    const text = search.value.trim().toLowerCase();
    const matches = ({ name, status }) =>
      name.toLowerCase().includes(text) || [status, words(status)].includes(text);
    setText(caption, `${VIEWS[state.view].explain(state.output)} Pick a parameter to see its points.`);
    state.axis = barAxis(state.rows.map((row) => row[state.view]));
    pages.setItems(VIEWS[state.view].order(state.rows.filter(matches)));
  }

  function draw(rows) {
    show(
      body,
      rows.length ? table(VIEWS[state.view].columns, rows.map(line)) : empty("No parameter matches."),
    );
  }

  function line(row) {
    const { columns, base } = VIEWS[state.view];
    const { value, error } = row[state.view];
    const pick = button(row.name, null, { class: "link", "aria-pressed": String(row.axis === state.chosen) });
    const name = [
      pick,
      row.status !== "ok" && html("span", { class: `badge ${row.status}` }, words(row.status)),
    ];
    const figures = [number(base(row)), measured(value, error), known(value) ? margin(error) : null];
    const element = tableRow(columns, [name, ...figures, errorBar(value, error, state.axis)]);
    element.addEventListener("click", () => {
      body.querySelector("[aria-pressed=true]")?.setAttribute("aria-pressed", false);
      pick.setAttribute("aria-pressed", true);
      state.chosen = row.axis;
      state.onChoose(row);
      onPick();
    });
    return element;
  }

  function setRows(rows, output, onChoose) {
    Object.assign(state, { rows, output, onChoose, chosen: state.chosen ?? 0 });
    search.hidden = rows.length <= PAGE;
    arrange();
    onChoose(rows[state.chosen]);
  }

  const element = card("Gradient", views, search, body, pages.element, caption);
  element.classList.add("derivatives");
  return { element, setRows };
}

const words = (status) => status.replace("_", "-");

/** Maps a value to a percentage of the bar column. All pages share it, so that bars can be compared. */
function barAxis(entries) {
  const values = entries.filter(({ value }) => known(value));
  const largest = values.reduce((most, { value }) => Math.max(most, Math.abs(value)), 0) || Infinity;
  let [low, high] = [0, 0];
  for (const { value, error } of values) {
    // One enormous error must not flatten every bar. It runs off the edge instead.
    const reach = Math.min(error ?? 0, largest);
    [low, high] = [Math.min(low, value - reach), Math.max(high, value + reach)];
  }
  return (value) => Math.max(-5, Math.min(105, high > low ? 2 + (96 * (value - low)) / (high - low) : 50));
}

function errorBar(value, error, axis) {
  if (!known(value)) return null;
  const at = (position) => `${axis(position)}%`;
  const upright = (position, y1, y2, kind) =>
    svg("line", { class: kind, x1: at(position), x2: at(position), y1, y2 });
  const certain = known(error) && error < Math.abs(value);
  const whisker = known(error) && [
    svg("line", { class: "whisker", x1: at(value - error), x2: at(value + error), y1: 11, y2: 11 }),
    upright(value - error, 7, 15, "whisker"),
    upright(value + error, 7, 15, "whisker"),
  ];
  const kind = certain ? (value < 0 ? "falls" : "rises") : "unsure";
  const width = `${Math.abs(axis(value) - axis(0))}%`;
  const bar = svg("rect", { class: kind, x: at(Math.min(0, value)), width, y: 4, height: 14 });
  return svg("svg", { height: 22, "aria-hidden": "true" }, bar, upright(0, 0, 22, "zero"), whisker);
}
