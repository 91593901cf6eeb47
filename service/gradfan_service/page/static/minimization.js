// A minimisation's convergence and best point, live while it runs.

import { extent, plot } from "./chart.js";
import { pager } from "./controls.js";
import { card, empty, facts, html, setNotice, show, table, tableRow } from "./dom.js";
import { count, known, margin, measured, number, parameterName } from "./format.js";

const COLUMNS = { Parameter: "name", Value: "number", Derivative: "number", "95% error": "number" };

export function minimizationView() {
  const figures = html("div", {});
  const outcome = html("p", { hidden: true });
  const plots = html("div", { class: "pair" });
  const rows = html("div", { class: "scroll" });
  let result = null;
  const pages = pager("Pages of parameters", 14, (axes) => show(rows, table(COLUMNS, axes.map(line))));
  const element = html(
    "div",
    { class: "stack", hidden: true },
    html("section", { class: "card summary", "aria-label": "Summary" }, figures),
    outcome,
    card("Convergence", null, plots),
    card("Best point", null, rows, pages.element),
  );

  function line(axis) {
    const [slope, error] = [result.jac[axis], result.error[axis]];
    const cells = [number(result.x[axis], 10), measured(slope, error), known(slope) ? margin(error) : null];
    return tableRow(COLUMNS, [parameterName(result.parameters, axis), ...cells]);
  }

  function update(job) {
    if (!job.result || (job.result.rounds === result?.rounds && job.result.status === result.status)) return;
    result = job.result;
    element.hidden = false;
    show(figures, summary(result));
    outcome.className = `notice ${result.success ? "good" : "warn"}`;
    setNotice(outcome, result.status === "running" ? null : result.message);
    show(
      plots,
      convergence(result.history, "fun", "Value"),
      convergence(result.history, "gradient_norm", "Gradient norm"),
    );
    pages.setItems([...result.x.keys()], { keepPlace: true });
  }

  return { element, update };
}

function summary({ fun, noise, nit, nfev, rounds }) {
  return facts({
    "Best value": number(fun, 8),
    Noise: known(noise) ? number(noise, 2) : "unknown",
    Iterations: count(nit),
    Evaluations: count(nfev),
    Rounds: count(rounds),
  });
}

function convergence(history, field, title) {
  const entries = history.filter((entry) => known(entry[field]));
  if (entries.length === 0) return empty(`${title}: not known yet.`);
  const points = entries.map((entry) => [entry.round, entry[field]]);
  const values = points.map(([, value]) => value);
  const [low, high] = extent(values);
  const x = { values: history.map(({ round }) => round), title: "Round", whole: true };
  const y = { values, title, log: low > 0 && high > 100 * low };
  const label = `${title} by round, from ${number(values[0])} to ${number(values.at(-1))}`;
  const tip = (entry) => `${number(entry[field], 8)} after ${count(entry.evaluations)} evaluations`;
  return plot({ label, height: 250, x, y }, (pen) => [
    pen.line("trace", points),
    entries.map((entry) => pen.dot("run", entry.round, entry[field], tip(entry))),
  ]);
}
