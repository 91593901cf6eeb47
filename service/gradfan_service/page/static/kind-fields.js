// What each kind of job asks for beside x. Only what the user gives is sent, so defaults stay the server's.

import { field, nameInput, select, textInput } from "./controls.js";
import { dataFields } from "./data-fields.js";
import { html } from "./dom.js";
import { pairRows } from "./pair-rows.js";
import { readList, readNumber, readShare, readWhole } from "./typed-numbers.js";

function typed(name, hint, read, label = name) {
  const input = textInput(hint);
  return {
    element: field(label, input),
    read: () => (input.value.trim() ? { [name]: read(input.value, name) } : {}),
  };
}

function chosen(name, values) {
  const input = select([["", "default"], ...values.map((value) => [value, value])]);
  return { element: field(name, input), read: () => (input.value ? { [name]: input.value } : {}) };
}

function oneOrEach(text, label) {
  // "0,5" would otherwise be two numbers.
  const values = /^\d+,\d+$/.test(text.trim()) ? [readNumber(text, label)] : readList(text, label);
  return values.length === 1 ? values[0] : values;
}

const nameOrPosition = (text) => (/^\d+$/.test(text.trim()) ? Number(text) : text.trim());

/** `main` are always shown, and the others under Options. Each part reads its own keys of the request. */
function together(main, options, lists) {
  const element = ({ element }) => element;
  const grid = html("div", { class: "fields" }, options.map(element));
  const more = html("details", {}, html("summary", {}, "Options"), grid, lists.map(element));
  return {
    elements: [main.map(element), more],
    read: (x) => Object.assign({}, ...[...main, ...options, ...lists].map((part) => part.read(x))),
  };
}

const namesOf = (parameters) => parameters?.map(({ name }) => name) ?? null;

function boundRows({ parameters }) {
  const names = namesOf(parameters);
  const rows = pairRows("bound", "parameter", { names }, ["low", "high"]);

  function read(x) {
    const pairs = rows.read();
    if (pairs.length === 0) return {};
    const bounds = Array(names?.length ?? Object.keys(x).length).fill(null);
    for (const [name, pair] of pairs) {
      const axis = names ? names.indexOf(name) : Number(name.match(/^(?:x\[)?(\d+)\]?$/)?.[1]);
      if (!(axis in bounds)) {
        const remedy = names ? "" : ` Give its position, from 0 to ${bounds.length - 1}.`;
        throw new Error(`A bound is on “${name}”, which is no parameter.${remedy}`);
      }
      bounds[axis] = pair;
    }
    return { bounds };
  }

  return { element: rows.element, read };
}

function keyed(key, rows) {
  const asRequest = (pairs) => (pairs.length ? { [key]: Object.fromEntries(pairs) } : {});
  return { element: rows.element, read: () => asRequest(rows.read()) };
}

const searchOptions = () => [
  typed("max_evaluations", "no cap", readWhole),
  typed("max_rounds", "default", readWhole),
  typed("slots", "all", readWhole),
  typed("noise", "measured", readNumber),
  typed("seed", "drawn", readWhole),
];

export function gradientFields(objective) {
  const tolerance = typed("rtol", "such as 1%, which takes fewer runs", readShare, "Tolerance (rtol)");
  const options = [
    chosen("method", ["nmxfd", "refined", "central", "forward", "gsg", "cgsg"]),
    typed("max_evaluations", "no cap", readWhole),
    typed("sigma", "self-tuned", oneOrEach),
    typed("max_step", "default", (text, label) => (text.includes("%") ? readShare : oneOrEach)(text, label)),
    typed("noise", "estimated", readNumber),
    typed("previous", "a job's id", (text) => text.trim()),
    typed("m", "default", readWhole),
    typed("span", "default", readNumber),
    typed("hessian_lipschitz", "not known", readNumber),
    typed("seed", "drawn", readWhole),
  ];
  return together([tolerance], options, [boundRows(objective)]);
}

export function minimizationFields(objective) {
  // Only a run can tell how many entries a vector has, so with one among the outputs their names are typed.
  const outputs = { names: objective.outputs, suggestions: objective.declared_outputs };
  const sense = select([...["lowest", "highest"].entries()]);
  const first = outputs.names?.[0];
  const { input: output, elements } = nameInput(outputs, first ? `the first, ${first}` : "the first");
  const goal = {
    element: html("div", { class: "fields" }, field("Seek the", sense), field("Output", elements)),
    read: () => ({
      ...(sense.selectedIndex === 1 && { maximize: true }),
      ...(output.value.trim() && { output: nameOrPosition(output.value) }),
    }),
  };
  const constraints = keyed("constraints", pairRows("constraint", "output", outputs, ["low", "high"]));
  return together([goal, constraints], searchOptions(), [boundRows(objective)]);
}

export function fitFields(objective) {
  const names = namesOf(objective.parameters);
  const options = [
    chosen("loss", ["linear", "soft_l1", "huber", "cauchy"]),
    typed("log", "k1, k2", (text) =>
      text
        .split(/,(?![^[]*\])/)
        .filter((name) => name.trim())
        .map(nameOrPosition),
    ),
    ...searchOptions(),
  ];
  const priors = pairRows("prior", "parameter", { names }, ["mean", "deviation"], { needsBoth: true });
  const data = dataFields(objective.declared_outputs ?? objective.outputs);
  return together([data], options, [boundRows(objective), keyed("priors", priors)]);
}
