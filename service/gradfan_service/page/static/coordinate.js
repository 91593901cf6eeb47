// The runs behind one derivative.

import { get, jobPath } from "./api.js";
import { toggle } from "./controls.js";
import { coordinatePlots } from "./coordinate-plots.js";
import { pick } from "./derivatives.js";
import { differencePlot, differences } from "./differences.js";
import { card, empty, html, note, setNotice, setText, show, table, tableRow } from "./dom.js";
import { counted, exact, known, margin, measured, number, words } from "./format.js";

const COLUMNS = { Step: "number", Parameter: "number", Output: "number", Round: "number optional" };

export function coordinateCard(result, { id, request, signal, report }) {
  const headline = html("p", { class: "headline", role: "status" });
  const budget = html("p", { class: "note" });
  const plots = html("div", {});
  const numbers = html("div", { class: "scroll" });
  const details = html("details", {}, html("summary", {}, "These runs as a table"), numbers);
  const ranges = html("div", {});
  let chosen;
  let fetched = null;
  let runs = [];
  let range = "stencil";

  async function load(choice) {
    plots.setAttribute("aria-busy", true);
    // A run holds every output, so stepping through a series needs no further request.
    const { axis } = choice.row;
    if (fetched?.axis !== axis) fetched = { axis, runs: runsAlong(id, axis, signal) };
    const found = await fetched.runs;
    if (choice !== chosen) return;
    plots.removeAttribute("aria-busy");
    runs = found.filter((run) => !run.superseded);
    draw();
  }

  function draw() {
    const { row, output, outputName } = chosen;
    const all = points(runs, result, row, output);
    // Pilot points can lie so far out that the stencil would shrink to a dot.
    const reach = row.sigma * Math.max(request.span ?? 2, 1);
    const near = all.filter(({ step }) => Math.abs(step) <= 2 * reach);
    const hasFar = near.length < all.length && near.filter(({ value }) => known(value)).length >= 2;
    const noise = pick(result.noise, result, output);
    const quotients = differences(all, noise);
    const views = {
      stencil: "Stencil",
      ...(hasFar && { all: "All points" }),
      ...(quotients.length > 0 && { slopes: "By step" }),
    };

    function present(view) {
      const shown = hasFar && view === "stencil" ? near : all;
      const hidden = all.length - shown.length;
      show(numbers, table(COLUMNS, shown.map(line)));
      if (runs.length === 0) return show(plots, empty(whyNoRuns(row, result)));
      show(
        plots,
        view === "slopes" ? differencePlot(quotients, row) : coordinatePlots(shown, row, outputName, noise),
        hidden > 0 && note(`${counted(hidden, "run")} further out, under “All points”.`),
      );
    }

    const first = range in views ? range : "stencil";
    const choices = toggle("Points", views, first, (view) => present((range = view)));
    show(ranges, Object.keys(views).length > 1 && choices);
    setText(headline, describe(row, outputName));
    setNotice(budget, describeParts(row));
    details.hidden = runs.length === 0;
    present(first);
  }

  const element = card("Points behind it", ranges, html("div", {}, headline, budget), plots, details);
  details.hidden = true;
  return {
    element,
    plot(row, output, outputName) {
      chosen = { row, output, outputName };
      load(chosen).catch(report);
    },
    // Only matters on a narrow screen, where this card is below the table.
    reveal: () => headline.scrollIntoView({ block: "nearest" }),
  };
}

/** Few enough for one page, unless each has very many outputs. */
async function runsAlong(id, axis, signal, cursor = null) {
  const { evaluations, next } = await get(
    jobPath(id, "evaluations"),
    { axis, cursor, points: false },
    signal,
  );
  return next === null ? evaluations : [...evaluations, ...(await runsAlong(id, axis, signal, next))];
}

/** The runs along one axis, and x itself where it was evaluated. A run that failed has an `error`. */
function points(runs, result, row, output) {
  const moved = runs.map((run) => ({
    step: run.offset,
    coordinate: run.coordinate,
    value: pick(run.value, result, output),
    round: run.round,
    seed: run.seed,
    error: run.error,
  }));
  const centre = { step: 0, coordinate: row.x, value: pick(result.value, result, output) };
  const isMissing = known(centre.value) && !moved.some(({ step }) => step === 0);
  const all = [...moved, ...(isMissing ? [centre] : [])];
  return all.filter(({ value, error }) => known(value) || error).sort((a, b) => a.step - b.step);
}

function line({ step, coordinate, value, round }) {
  return tableRow(COLUMNS, [
    number(step),
    exact(coordinate),
    known(value) ? exact(value) : "failed",
    number(round),
  ]);
}

function describe({ name, gradient: { value, error }, sigma }, outputName) {
  const derivative = known(value) ? `= ${measured(value, error)} ${margin(error)}` : "is not known";
  return `∂ ${outputName} / ∂ ${name} ${derivative}` + (sigma > 0 ? `, at σ = ${number(sigma, 3)}` : "");
}

function describeParts({ parts }) {
  const terms = parts.filter(({ error }) => error > 0).sort((a, b) => b.error - a.error);
  const listed = terms.map(({ name, error }) => `${words(name)} ${number(error, 2)}`).join(", ");
  return listed && `Parts of the error: ${listed}.`;
}

function whyNoRuns({ name, status }, { method }) {
  if (status === "fixed") return `${name} is fixed by its bounds, so no runs were spent on it.`;
  return (
    `No run moved ${name} alone.` + (method.endsWith("gsg") ? ` ${method} moves all parameters at once.` : "")
  );
}
