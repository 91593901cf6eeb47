// A job's result and runs as files.

import { jobPath, url } from "./api.js";
import { button } from "./controls.js";
import { derivatives, outputNames, partNames } from "./derivatives.js";
import { html } from "./dom.js";
import { outputName, parameterName } from "./format.js";

// Above this, a gradient's runs are listed by axis and coordinate: whole points would take n² numbers.
const MOST_COLUMNS = 200;

const TABLES = {
  gradient: gradientRows,
  minimization: minimizationRows,
  evaluation: evaluationRows,
  fit: fitRows,
};

export function downloads({ id, kind }, request) {
  let result = null;
  const name = `${kind}-${id}`;
  const link = (text, href, download) => html("a", { class: "button", href, download }, text);
  const points = kind === "evaluation" || Object.keys(request.x).length <= MOST_COLUMNS;
  const resultCsv = button("Result CSV", () => save(`${name}.csv`, TABLES[kind](result)));
  const modelCsv = button("Model CSV", () => save(`${name}-model.csv`, modelRows(result)));
  const constraintsCsv = button("Constraints CSV", () =>
    save(`${name}-constraints.csv`, constraintRows(result)),
  );
  const element = html(
    "div",
    { class: "actions", role: "group", "aria-label": "Downloads" },
    resultCsv,
    kind === "fit" && modelCsv,
    Object.keys(request.constraints ?? {}).length > 0 && constraintsCsv,
    link("Runs CSV", url(jobPath(id, "evaluations"), { format: "csv", points }), `${name}-runs.csv`),
    link("JSON", url(jobPath(id)), `${name}.json`),
  );

  function update(job) {
    result = job.result;
    resultCsv.hidden = modelCsv.hidden = constraintsCsv.hidden = !result;
  }

  return { element, update };
}

function gradientRows(result) {
  const rows = outputNames(result).flatMap((output, index) =>
    derivatives(result, index).map(({ name, x, gradient, sigma, status, parts }) => {
      return [
        output,
        name,
        x,
        gradient.value,
        gradient.error,
        sigma,
        status,
        ...parts.map(({ error }) => error),
      ];
    }),
  );
  const parts = partNames(result).map((name) => `error.${name}`);
  return [["output", "parameter", "x", "gradient", "error", "sigma", "status", ...parts], ...rows];
}

function fitRows({ parameters, x, stderr, parameter_status: statuses }) {
  const rows = x.map((value, axis) => [parameterName(parameters, axis), value, stderr[axis], statuses[axis]]);
  return [["parameter", "x", "stderr", "status"], ...rows];
}

function modelRows(result) {
  const columns = ["abscissa", "data", "uncertainty", "prediction", "prediction_stderr", "fun"];
  const given = columns.filter((column) => result[column] !== null);
  const row = (_, output) => [
    outputName(result.outputs, output),
    ...given.map((column) => result[column][output]),
  ];
  return [
    ["output", ...given.map((column) => (column === "fun" ? "residual" : column))],
    ...result.prediction.map(row),
  ];
}

function minimizationRows({ parameters, x, jac, error }) {
  const rows = x.map((value, axis) => [parameterName(parameters, axis), value, jac[axis], error[axis]]);
  return [["parameter", "x", "gradient", "error"], ...rows];
}

function constraintRows({ limits, constraints, binding, multipliers }) {
  const row = ([name, pair]) => [name, constraints[name], ...pair, binding.includes(name), multipliers[name]];
  return [["output", "value", "low", "high", "binding", "multiplier"], ...Object.entries(limits).map(row)];
}

function evaluationRows({ values, errors, outputs }) {
  const names = Array.isArray(values[0])
    ? values[0].map((_, i) => outputName(outputs, i))
    : [outputs?.[0] ?? "f"];
  return [
    ["index", ...names, "error"],
    ...values.map((value, index) => [index, value, errors[index]].flat()),
  ];
}

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  // A spreadsheet runs text that starts like a formula, even in quotes. An apostrophe keeps it text.
  const text = /^(\s*[=+\-@＝＋－＠]|[\t\r])/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

function save(name, rows) {
  const lines = rows.map((row) => `${row.map(cell).join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv;charset=utf-8" }));
  html("a", { href, download: name }).click();
  // Some browsers read the blob only after the click has returned.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
