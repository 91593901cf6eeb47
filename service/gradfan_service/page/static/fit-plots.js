// A fit's model against its data, and the residuals, one series at a time.

import { extent, legend, plot } from "./chart.js";
import { inline, pagedTable, select } from "./controls.js";
import { banded, heights, thinned } from "./curves.js";
import { card, html, show } from "./dom.js";
import { counted, known, margin, measured, number, outputName } from "./format.js";
import { groupOutputs, isSeries } from "./series.js";

const COLUMNS = {
  Output: "name",
  Data: "number",
  Model: "number",
  "Standard error": "number optional",
  Residual: "number",
};
// Bands and whiskers reach this many standard deviations, which is about 95%.
const DEVIATIONS = 2;
// Above this, dots are drawn small and without whiskers, which would hide the model.
const CROWD = 150;

export function modelCard() {
  const [controls, plots] = [html("div", {}), html("div", {})];
  const numbers = pagedTable("Pages of outputs", COLUMNS);
  const details = html("details", {}, html("summary", {}, "As a table"), numbers.elements);
  let result, groups, choice, names;

  function redraw() {
    const group = groups[choice.selectedIndex];
    const entries = group.outputs.map((output, entry) => describe(result, names, output, entry));
    const isPlaced = entries.every(({ place }) => known(place));
    const points = entries.map((entry) => ({ ...entry, x: isPlaced ? entry.place : entry.entry }));
    points.sort((a, b) => a.x - b.x);
    const title = isPlaced
      ? result.abscissa_name
      : group.isCurve
        ? `Entry of ${group.name}`
        : "Row of the table";
    const x = { values: extent(points.map((point) => point.x)), title, whole: !isPlaced };
    // Outputs with names of their own may have any units, so they share no axis.
    const isCurve = result.data !== null && (group.isCurve || isPlaced);
    const hasResiduals = points.some(({ residual }) => known(residual));
    show(
      plots,
      isCurve && modelPlot(points, hasResiduals ? { ...x, title: null } : x, group.name),
      hasResiduals && residualPlot(points, x, result),
      legend({
        run: isCurve && hasResiduals && "data",
        trace: isCurve && (points.some(({ error }) => known(error)) ? "model, with its 95% band" : "model"),
        noise:
          hasResiduals &&
          known(scatterOf(result)) &&
          (result.uncertainty ? "twice the uncertainty" : "twice the scatter"),
      }),
    );
    numbers.setRows(entries, row);
    details.open ||= !group.isCurve && !isPlaced;
  }

  function draw(latest) {
    result = latest;
    if (names?.length !== result.prediction.length) {
      names = result.prediction.map((_, output) => outputName(result.outputs, output));
      groups = gather(names);
      choice = select([...groups.map(({ name }) => name).entries()], { onchange: redraw });
      const isMeasured = ({ outputs }) => outputs.some((output) => known(result.fun[output]));
      choice.selectedIndex = Math.max(0, groups.findIndex(isMeasured));
      show(controls, groups.length > 1 && inline("Output", choice));
    }
    redraw();
  }

  return { element: card("Data and model", controls, plots, details), draw };
}

/** Each series, and then all the outputs that belong to none. */
function gather(names) {
  const groups = groupOutputs(names);
  const series = groups.filter(isSeries).map((group) => ({ ...group, isCurve: true }));
  const outputs = groups.filter((group) => !isSeries(group)).flatMap((group) => group.outputs);
  return outputs.length ? [...series, { name: series.length ? "the others" : "Outputs", outputs }] : series;
}

function describe(result, names, output, entry) {
  const [stderr, uncertainty] = [result.prediction_stderr[output], result.uncertainty?.[output]];
  return {
    entry,
    name: names[output],
    place: result.abscissa?.[output],
    y: result.prediction[output],
    stderr,
    error: known(stderr) ? DEVIATIONS * stderr : null,
    data: result.data?.[output],
    spread: known(uncertainty) ? DEVIATIONS * uncertainty : null,
    residual: result.fun[output],
  };
}

const row = ({ name, data, y, stderr, residual }) => [
  name,
  number(data),
  measured(y, stderr),
  known(stderr) ? margin(stderr) : null,
  number(residual, 3),
];

/** Points with the value of `field` as their y, as few as look the same. */
const marks = (points, field) =>
  thinned(points.map((point) => ({ ...point, y: point[field], error: point.spread }))).filter(({ y }) =>
    known(y),
  );

function modelPlot(points, x, name) {
  const data = marks(points, "data");
  const isCrowded = data.length > CROWD;
  const y = { values: [...heights(points), ...heights(data)], title: name };
  const tip = (point) => `${point.name}: ${number(point.y)}`;
  return plot(
    { label: `The model of ${name} against ${counted(data.length, "measurement")}`, height: 250, x, y },
    (pen) => [
      data.map((point) => [
        !isCrowded && known(point.error) && pen.whisker("spread", point),
        pen.dot(isCrowded ? "run small" : "run", point.x, point.y, tip(point), isCrowded ? 1.5 : 3),
      ]),
      banded(pen, "", points),
    ],
  );
}

/** The standard deviation that a residual should have. With a stated uncertainty, they are in units of it. */
const scatterOf = ({ uncertainty, residual_std: scatter }) => (uncertainty ? 1 : scatter);

function residualPlot(points, x, result) {
  const residuals = marks(points, "residual");
  const band = DEVIATIONS * (scatterOf(result) ?? NaN);
  const reach = extent([1.2 * band, ...residuals.map(({ y }) => Math.abs(y))])[1];
  const title = result.uncertainty
    ? "(Model − data) / uncertainty"
    : result.data
      ? "Model − data"
      : "Residual";
  const isCrowded = residuals.length > CROWD;
  const kind = ({ y }) => `run${isCrowded ? " small" : ""}${Math.abs(y) > band ? " outside" : ""}`;
  const tip = ({ name, y }) => `${name}: ${number(y, 3)}`;
  return plot({ label: "Residuals", height: 180, x, y: { values: [-reach, reach], title } }, (pen) => [
    known(band) && pen.band("noise", -band, band),
    residuals.map((point) => pen.dot(kind(point), point.x, point.y, tip(point), isCrowded ? 1.5 : 3)),
  ]);
}
