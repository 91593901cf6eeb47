// The form that asks for a gradient.

import { post } from "./api.js";
import { select } from "./controls.js";
import { card, empty, errorNotice, html, note, setNotice, show } from "./dom.js";
import { count, exact, known } from "./format.js";
import { readList, readNumber, readPoint, readWhole } from "./typed-numbers.js";

const METHODS = ["nmxfd", "refined", "central", "forward", "gsg", "cgsg"];
// With more parameters than this, pasting a list is easier than filling in fields.
const MOST_FIELDS = 24;

const OPTIONS = [
  { name: "sigma", hint: "self-tuned", read: readSigma },
  { name: "noise", hint: "estimated", read: readNumber },
  { name: "m", hint: "default", read: readWhole },
  { name: "span", hint: "default", read: readNumber },
  { name: "max_evaluations", hint: "no cap", read: readWhole },
  { name: "hessian_lipschitz", hint: "not known", read: readNumber },
  { name: "seed", hint: "drawn", read: readWhole },
];

function readSigma(text, label) {
  // "0,5" would otherwise be two steps.
  const steps = /^\d+,\d+$/.test(text.trim()) ? [readNumber(text, label)] : readList(text, label);
  return steps.length === 1 ? steps[0] : steps;
}

const field = (label, control) => html("label", { class: "field" }, html("span", {}, label), control);

const textInput = (placeholder) => html("input", { placeholder, autocomplete: "off", spellcheck: "false" });

export function gradientForm() {
  const body = html("div", {}, empty("Loading…"));
  let offered;

  function offer(objectives) {
    const now = JSON.stringify(objectives);
    if (now === offered) return;
    offered = now;
    const none = "This coordinator has no objectives. Add one to its gradfan.toml and start it again.";
    show(body, objectives.length ? form(objectives) : empty(none));
  }

  return { element: card("Ask for a gradient", null, body), offer };
}

function form(objectives) {
  // One for each objective, so that looking at another does not lose what was typed.
  const points = objectives.map(pointFields);
  const place = html("div", {}, points[0].element);
  const choice = select(objectives.map(({ name }, index) => [index, name]));
  choice.addEventListener("change", () => show(place, points[choice.value].element));
  const options = optionFields();
  const problem = errorNotice();
  const submit = submitter();

  async function onsubmit(event) {
    event.preventDefault();
    setNotice(problem, null);
    try {
      const objective = objectives[choice.value].name;
      const job = await submit({ objective, x: points[choice.value].read(), ...options.read() });
      location.hash = `#/jobs/${job.id}`;
    } catch (error) {
      setNotice(problem, error.message);
    }
  }

  const run = html("button", { class: "primary" }, "Get the gradient");
  return html(
    "form",
    { class: "stack", onsubmit },
    field("Objective", choice),
    place,
    options.element,
    problem,
    run,
  );
}

/** A double click, or a second try after a lost answer, repeats the key and so cannot run the job twice. */
function submitter() {
  let pending = null;
  return async (request) => {
    const text = JSON.stringify(request);
    // Not randomUUID, which browsers withhold from plain HTTP.
    if (pending?.text !== text) pending = { text, key: crypto.getRandomValues(new Uint32Array(4)).join("-") };
    const job = await post("gradients", request, { "Idempotency-Key": pending.key });
    pending = null;
    return job;
  };
}

function pointFields({ description, parameters }) {
  const { element, read } =
    parameters && parameters.length <= MOST_FIELDS ? named(parameters) : listed(parameters);
  return { element: html("div", { class: "stack" }, description ? note(description) : null, element), read };
}

function named(parameters) {
  const inputs = parameters.map((parameter) => textInput(range(parameter)));
  return {
    element: html(
      "div",
      { class: "fields" },
      parameters.map(({ name }, i) => field(name, inputs[i])),
    ),
    read: () => parameters.map(({ name }, i) => readNumber(inputs[i].value, name)),
  };
}

function range({ lower, upper }) {
  if (known(lower) && known(upper)) return `${exact(lower)} to ${exact(upper)}`;
  if (known(lower)) return `at least ${exact(lower)}`;
  return known(upper) ? `at most ${exact(upper)}` : null;
}

function listed(parameters) {
  const placeholder = parameters
    ? `${count(parameters.length)} numbers, or {"name": number, …}`
    : "1.5, -2, 3e-4";
  const input = html("textarea", { rows: 3, spellcheck: "false", placeholder });
  return { element: field("Point x", input), read: () => readPoint(input.value, "x") };
}

function optionFields() {
  const method = select(METHODS.map((name) => [name, name]));
  const options = OPTIONS.map((option) => ({ ...option, input: textInput(option.hint) }));
  const fields = [field("method", method), options.map(({ name, input }) => field(name, input))];

  function readAll() {
    const given = options.filter(({ input }) => input.value.trim());
    const values = given.map(({ name, input, read }) => [name, read(input.value, name)]);
    return { method: method.value, ...Object.fromEntries(values) };
  }

  const element = html(
    "details",
    {},
    html("summary", {}, "Options"),
    html("div", { class: "fields" }, fields),
  );
  return { element, read: readAll };
}
