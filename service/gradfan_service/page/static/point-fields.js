// The form's fields for x, filled in with the parameters' defaults.

import { field, textInput } from "./controls.js";
import { html } from "./dom.js";
import { count, known, limits } from "./format.js";
import { readNumber, readPoint } from "./typed-numbers.js";

// With more parameters than this, pasting a list is easier than filling in fields.
const MOST_FIELDS = 24;

export const pointFields = (parameters) =>
  parameters && parameters.length <= MOST_FIELDS ? named(parameters) : listed(parameters);

function named(parameters) {
  const inputs = parameters.map(({ lower, upper, default: value }) =>
    textInput(limits(lower, upper), { value }),
  );
  const fields = parameters.map(({ name }, i) => field(name, inputs[i]));
  return {
    element: html("div", { class: "fields" }, fields),
    read: () => parameters.map(({ name }, i) => readNumber(inputs[i].value, name)),
  };
}

function listed(parameters) {
  const placeholder = parameters
    ? `${count(parameters.length)} numbers, or {"name": number, …}`
    : "1.5, -2, 3e-4";
  const defaults = (parameters ?? []).filter((parameter) => known(parameter.default));
  const lines = defaults.map(({ name, default: value }) => `  ${JSON.stringify(name)}: ${value}`);
  const text = lines.length > 0 && `{\n${lines.join(",\n")}\n}`;
  const input = html("textarea", { rows: text ? 8 : 3, spellcheck: "false", placeholder }, text);
  return { element: field("Point x", input), read: () => readPoint(input.value, "x") };
}
