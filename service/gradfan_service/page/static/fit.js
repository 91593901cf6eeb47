// A fit's values and errors, model against data, convergence and correlations, live while it runs.

import { pagedTable } from "./controls.js";
import { historyPlot, liveView } from "./convergence.js";
import { correlations } from "./correlations.js";
import { badge, card, facts, html, marked, note, setText, show } from "./dom.js";
import { modelCard } from "./fit-plots.js";
import { count, known, margin, measured, number, parameterName, words } from "./format.js";

const COLUMNS = {
  Parameter: "name",
  Value: "number",
  "Standard error": "number",
  Relative: "number optional",
};

export function fitView() {
  const [figures, history, matrix] = [html("div", {}), html("div", {}), html("div", { class: "stack" })];
  const values = pagedTable("Pages of parameters", COLUMNS);
  const caption = note();
  const model = modelCard();
  const correlationCard = card("Correlations", null, matrix);
  const parts = [
    html("section", { class: "card summary", "aria-label": "Summary" }, figures),
    html(
      "div",
      { class: "pair" },
      html(
        "div",
        { class: "stack stretch" },
        card("Parameters", null, values.elements, caption),
        correlationCard,
      ),
      model.element,
    ),
    card("Convergence", null, history),
  ];

  return liveView(parts, (result) => {
    show(figures, summary(result));
    values.setRows([...result.x.keys()], (axis) => parameterRow(result, axis));
    setText(caption, explain(result));
    model.draw(result);
    correlationCard.hidden = !result.correlation?.some((row, axis) => row.slice(0, axis).some(known));
    show(matrix, !correlationCard.hidden && correlations(result));
    show(history, historyPlot(result.history, "cost", "Cost"));
  });
}

function summary({ cost, residual_std: scatter, uncertainty, dof, loss, nfev, rounds }) {
  return facts({
    Cost: number(cost, 5),
    [uncertainty ? "Scatter / uncertainty" : "Scatter of residuals"]: number(scatter, 3),
    "Degrees of freedom": count(dof),
    Loss: loss === "linear" ? null : loss,
    Evaluations: count(nfev),
    Rounds: count(rounds),
  });
}

function parameterRow({ parameters, x, stderr, parameter_status: statuses }, axis) {
  const [value, error, status] = [x[axis], stderr[axis], statuses[axis]];
  const name = marked(
    parameterName(parameters, axis),
    status !== "ok" && badge(status === "fixed" ? "" : "warn", words(status)),
  );
  if (status === "no_effect" || status === "inseparable")
    return [name, number(value), "not determined", null];
  if (status === "fixed" || !known(error)) return [name, number(value), number(null), null];
  return [
    name,
    measured(value, error),
    margin(error),
    value !== 0 && `${number(100 * Math.abs(error / value), 2)}%`,
  ];
}

function explain({ status, success, stderr }) {
  if (status === "running") return "The best values so far. Their errors come when the fit ends.";
  const doubt = success ? "" : "The fit did not converge, so these may be far from the best values. ";
  const meaning = "An error is one standard deviation: a 95% interval reaches about twice as far.";
  return doubt + (stderr.some(known) ? meaning : "");
}
