// A gradient job's result: its figures, the table, and the chosen coordinate beside it.

import { inline, select } from "./controls.js";
import { coordinateCard } from "./coordinate.js";
import { derivatives, outputNames, pick } from "./derivatives.js";
import { facts, html, show } from "./dom.js";
import { count, known, number } from "./format.js";
import { gradientTable } from "./gradient-table.js";

export function gradientView(context) {
  const element = html("div", { class: "stack" });

  function update({ result }) {
    if (result) show(element, draw(result, context));
  }

  return { element, update };
}

function draw(result, context) {
  const names = outputNames(result);
  const figures = html("div", {});
  const coordinate = coordinateCard(result, context);
  const table = gradientTable(coordinate.reveal);

  function choose(output) {
    show(figures, summary(result, output, names[output]));
    const rows = derivatives(result, output, context.parameters);
    table.setRows(rows, names[output], (row) => coordinate.plot(row, output, names[output]));
  }

  const choice = select([...names.entries()], { onchange: () => choose(Number(choice.value)) });
  choose(0);
  return [
    html(
      "section",
      { class: "card summary", "aria-label": "Summary" },
      names.length > 1 && inline("Output", choice),
      figures,
    ),
    html("div", { class: "pair" }, table.element, coordinate.element),
  ];
}

function summary(result, output, name) {
  const [value, noise, bias] = [result.value, result.noise, result.bias_bound].map((v) =>
    pick(v, result, output),
  );
  return facts({
    [`Value of ${name}`]: known(value) ? number(value, 8) : "not evaluated",
    Noise: known(noise) ? `${number(noise, 2)}, ${result.noise_source}` : "unknown",
    "Bias bound": known(bias) ? number(bias, 2) : null,
    Method: result.method,
    Parameters: count(result.x.length),
    Evaluations: count(result.evaluations),
    Rounds: count(result.rounds),
    // JavaScript would show a larger seed rounded. The JSON download has it in full.
    Seed: Number.isSafeInteger(result.seed) ? String(result.seed) : null,
  });
}
