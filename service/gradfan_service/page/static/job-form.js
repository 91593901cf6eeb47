// The form that starts a gradient, a fit or a minimisation.

import { post } from "./api.js";
import { field, select, toggle } from "./controls.js";
import { card, empty, errorNotice, html, note, setNotice, setText, show } from "./dom.js";
import { fitFields, gradientFields, minimizationFields } from "./kind-fields.js";
import { pointFields } from "./point-fields.js";

const KINDS = {
  gradients: { title: "Gradient", fields: gradientFields, action: "Get the gradient" },
  fits: { title: "Fit", fields: fitFields, action: "Start the fit" },
  minimizations: { title: "Minimise", fields: minimizationFields, action: "Start the search" },
};

export function jobForm() {
  const body = html("div", {}, empty("Loading…"));
  let offered;

  function offer(objectives) {
    const now = JSON.stringify(objectives);
    if (now === offered) return;
    offered = now;
    const none = "This coordinator has no objectives. Add one to its gradfan.toml and start it again.";
    show(body, objectives.length ? form(objectives) : empty(none));
  }

  return { element: card("Start a job", null, body), offer };
}

function form(objectives) {
  // Kept once made, so that a look at another objective or kind does not lose what was typed.
  const made = new Map();
  const kept = (key, make) => made.get(key) ?? made.set(key, make()).get(key);
  const titles = Object.fromEntries(Object.entries(KINDS).map(([route, { title }]) => [route, title]));
  const choice = select([...objectives.map(({ name }) => name).entries()], { onchange: () => arrange() });
  const place = html("div", { class: "stack" });
  const problem = errorNotice();
  const run = html("button", { class: "primary" });
  const submit = submitter();
  let route = "gradients";
  let objective, point, rest;

  function arrange(chosen = route) {
    route = chosen;
    objective = objectives[choice.selectedIndex];
    point = kept(`point ${objective.name}`, () => pointFields(objective.parameters));
    rest = kept(`${route} ${objective.name}`, () => KINDS[route].fields(objective));
    show(place, objective.description ? note(objective.description) : null, point.element, rest.elements);
    setText(run, KINDS[route].action);
    setNotice(problem, null);
  }

  async function onsubmit(event) {
    event.preventDefault();
    setNotice(problem, null);
    try {
      const x = point.read();
      const job = await submit(route, { objective: objective.name, x, ...rest.read(x) });
      location.hash = `#/jobs/${job.id}`;
    } catch (error) {
      setNotice(problem, error.message);
    }
  }

  arrange();
  const kinds = toggle("Kind of job", titles, route, arrange);
  return html("form", { class: "stack", onsubmit }, kinds, field("Objective", choice), place, problem, run);
}

/** A double click, or a second try after a lost answer, repeats the key and so cannot run the job twice. */
function submitter() {
  let pending = null;
  return async (route, request) => {
    const text = JSON.stringify([route, request]);
    // Not randomUUID, which browsers withhold from plain HTTP.
    if (pending?.text !== text) pending = { text, key: crypto.getRandomValues(new Uint32Array(4)).join("-") };
    const job = await post(route, request, { "Idempotency-Key": pending.key });
    pending = null;
    return job;
  };
}
