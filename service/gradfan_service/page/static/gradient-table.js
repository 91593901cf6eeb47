// The derivatives with their error bars, in order or ranked by sensitivity.

import { button, pager, toggle } from "./controls.js";
import { ranked } from "./derivatives.js";
import { badge, card, empty, html, note, setText, show, svg, table, tableRow } from "./dom.js";
import { known, margin, measured, number, words } from "./format.js";

const PAGE = 14;

const VIEWS = {
  sensitivity: {
    title: "Sensitivities",
    columns: {
      Parameter: "name",
      Size: "number optional",
      Sensitivity: "number",
      "95% error": "number",
      Bar: "bar",
    },
    order: ranked,
    cells: (row, axis) => withBar(row.size, row.sensitivity, axis),
    explain: (output) =>
      `Each derivative of ${output} times its parameter's size, largest first. ` +
      "The size is the parameter's declared scale, or else |x|; at 0 there is none.",
  },
  gradient: {
    title: "Derivatives",
    columns: {
      Parameter: "name",
      At: "number optional",
      Derivative: "number",
      "95% error": "number",
      Bar: "bar",
    },
    order: (rows) => rows,
    cells: (row, axis) => withBar(row.x, row.gradient, axis),
    explain: (output) => `The derivative of ${output} by each parameter, in that parameter's own units.`,
  },
};

function withBar(base, { value, error }, axis) {
  const bar = errorBar(value, error, axis);
  return [number(base), measured(value, error), known(value) ? margin(error) : null, bar];
}

/** `names` are the parts that get a column. */
function partsView(names) {
  const heading = (name) => words(name).replace(/^./, (letter) => letter.toUpperCase());
  const terms = Object.fromEntries(names.map((name) => [heading(name), "number"]));
  return {
    title: "Errors",
    columns: { Parameter: "name", "95% error": "number", ...terms },
    order: (rows) => rows,
    cells({ gradient, parts }) {
      const largest = Math.max(...parts.map(({ error }) => error ?? 0));
      const term = ({ error }) =>
        html(error > 0 && error === largest ? "strong" : "span", {}, number(error, 2));
      const shown = parts.filter(({ name }) => names.includes(name));
      return [known(gradient.value) ? margin(gradient.error) : null, ...shown.map(term)];
    },
    explain: (output) =>
      `The parts of each derivative's error, for ${output}. Their squares add up to its square, ` +
      "and the largest is in bold. A part that is always 0 is left out.",
  };
}

/** `onPick` is called when the user picks a row, and not when the table picks the first for them. */
export function gradientTable(firstView, partNames, onPick) {
  const views = { ...VIEWS, ...(partNames.length > 0 && { parts: partsView(partNames) }) };
  const state = { view: firstView, rows: [], output: "", chosen: null, onChoose: null, axis: null };
  const body = html("div", { class: "scroll" });
  const caption = note();
  const hint = "Find a name, or a status such as failed";
  const search = html("input", { type: "search", placeholder: hint, "aria-label": hint, oninput: arrange });
  const pages = pager("Pages of parameters", PAGE, draw);
  const titles = Object.fromEntries(Object.entries(views).map(([view, { title }]) => [view, title]));
  const choices = toggle("Show", titles, state.view, (view) => {
    state.view = view;
    arrange();
  });

  function arrange() {
    const text = search.value.trim().toLowerCase();
    const matches = ({ name, status }) =>
      name.toLowerCase().includes(text) || [status, words(status)].includes(text);
    setText(caption, `${views[state.view].explain(state.output)} Pick a parameter to see its points.`);
    const hasBars = state.view in VIEWS;
    body.classList.toggle("bars", hasBars);
    state.axis = hasBars ? barAxis(state.rows.map((row) => row[state.view])) : null;
    pages.setItems(views[state.view].order(state.rows.filter(matches)));
  }

  function draw(rows) {
    show(
      body,
      rows.length ? table(views[state.view].columns, rows.map(line)) : empty("No parameter matches."),
    );
  }

  function line(row) {
    const { columns, cells } = views[state.view];
    const pick = button(row.name, null, { class: "link", "aria-pressed": String(row.axis === state.chosen) });
    const name = [pick, row.status !== "ok" && badge(row.status, words(row.status))];
    const element = tableRow(columns, [name, ...cells(row, state.axis)]);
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
    Object.assign(state, { rows, output, onChoose });
    state.chosen ??= views[state.view].order(rows)[0].axis;
    search.hidden = rows.length <= PAGE;
    arrange();
    onChoose(rows[state.chosen]);
  }

  const element = card("Gradient", choices, search, body, pages.element, caption);
  element.classList.add("derivatives");
  return { element, setRows };
}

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
