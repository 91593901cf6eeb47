// A gradient job's result: its figures, the table, the chosen coordinate beside it, and a series' curves.

import { extent } from "./chart.js";
import { coordinateCard } from "./coordinate.js";
import { derivatives, outputNames, parameterSizes, partsInUse, pick, response } from "./derivatives.js";
import { badge, facts, html, show } from "./dom.js";
import { count, known, number } from "./format.js";
import { gradientTable } from "./gradient-table.js";
import { seriesCard } from "./series-plots.js";
import { groupOutputs, outputPicker } from "./series.js";

export function gradientView(context) {
  const element = html("div", { class: "stack" });

  function update({ result }) {
    if (result) show(element, draw(result, context));
  }

  return { element, update };
}

function draw(result, context) {
  const names = outputNames(result);
  const groups = groupOutputs(names);
  const sizes = parameterSizes(result, context.parameters);
  const figures = html("div", {});
  const coordinate = coordinateCard(result, context);
  const view = differInUnits(result, sizes) ? "sensitivity" : "gradient";
  const table = gradientTable(view, partsInUse(result), coordinate.reveal);
  const picker = outputPicker(groups, (group) => liveliest(group).entry, choose);
  const series = seriesCard(result, sizes, picker.choose);

  /** A time series often starts where nothing has had an effect yet. */
  function liveliest({ outputs }) {
    const responses = outputs.map((output) => response(result, output, sizes));
    const most = extent(responses)[1];
    return { entry: Math.max(0, responses.indexOf(most)), isKnown: most >= 0 };
  }

  function choose(group, entry) {
    const output = group.outputs[entry];
    show(figures, summary(result, context.request, output, names[output]));
    table.setRows(derivatives(result, output, sizes), names[output], (row) => {
      coordinate.plot(row, output, names[output]);
      series.draw(group, entry, row.axis);
    });
  }

  const firstKnown = groups.findIndex((group) => liveliest(group).isKnown);
  picker.open(Math.max(0, firstKnown));
  return [
    html("section", { class: "card summary", "aria-label": "Summary" }, picker.element, figures),
    series.element,
    html("div", { class: "pair" }, table.element, coordinate.element),
  ];
}

/** Units are not declared. Parameters with names are taken to have their own, as are sizes two decades apart. */
function differInUnits({ parameters }, sizes) {
  const [least, most] = extent(sizes);
  const areNamed = parameters !== null && groupOutputs(parameters).length > 1;
  return sizes.filter(known).length > 1 && (areNamed || most > 100 * least);
}

const share = (value) => (value < 1e-4 ? number(value, 3) : `${number(100 * value, 3)}%`);

function summary(result, { rtol }, output, name) {
  const [value, noise, bias] = [result.value, result.noise, result.bias_bound].map((v) =>
    pick(v, result, output),
  );
  const isMissing =
    result.warnings.some(({ code }) => code === "missing_output") && response(result, output, []) < 0;
  const met = result.tolerance_met;
  const verdict = met ? badge("good", "met") : badge("warn", "not met");
  return facts({
    [`Value of ${name}`]: known(value) ? number(value, 8) : isMissing ? "missing" : "not evaluated",
    Tolerance: known(rtol) ? [share(rtol), " ", verdict] : null,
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
