// A minimisation's convergence, best point and constraints, live while it runs.

import { pagedTable } from "./controls.js";
import { historyPlot, liveView } from "./convergence.js";
import { badge, card, facts, html, marked, note, setNotice, setText, show } from "./dom.js";
import { count, exact, known, margin, measured, number, parameterName } from "./format.js";

const POINT = { Parameter: "name", Value: "number", Derivative: "number", "95% error": "number optional" };
const CONSTRAINTS = { Output: "name", Value: "number", Limit: "number", Multiplier: "number" };

export function minimizationView({ request, parameters: declared }) {
  const figures = html("div", {});
  const plots = html("div", { class: "pair" });
  const point = pagedTable("Pages of parameters", POINT);
  const constraints = pagedTable("Pages of constraints", CONSTRAINTS);
  const explanation = note();
  const pointCard = card("Best point", null, point.elements);
  const constraintCard = card("Constraints", null, constraints.elements, explanation);
  const parts = [
    html("section", { class: "card summary", "aria-label": "Summary" }, figures),
    html("div", { class: "pair fill" }, pointCard, constraintCard),
    card("Convergence", null, plots),
  ];
  const declarations = new Map(declared.map((parameter) => [parameter.name, parameter]));

  function boundsOf({ parameters }, axis) {
    const [low, high] = request.bounds?.[axis] ?? [];
    const { lower, upper } = declarations.get(parameterName(parameters, axis)) ?? {};
    return [Math.max(low ?? -Infinity, lower ?? -Infinity), Math.min(high ?? Infinity, upper ?? Infinity)];
  }

  return liveView(parts, (result) => {
    // A result stored by an earlier release has no constraints, and does not name its output.
    const names = Object.keys(result.limits ?? {});
    const output = result.output ? outputLabel(result.output) : "value";
    show(figures, summary(result, output, names.length > 0));
    pointCard.ariaLabel = result.status === "infeasible" ? "Least violating point" : "Best point";
    setText(pointCard.querySelector("h2"), pointCard.ariaLabel);
    point.setRows([...result.x.keys()], (axis) => pointRow(result, axis, boundsOf(result, axis)));
    constraintCard.hidden = names.length === 0;
    constraints.setRows(names.length > 0 ? constraintsOf(result) : [], constraintRow);
    const meaning =
      `A multiplier is how much the ${output} would improve for each unit that the limit is relaxed, ` +
      "or that the target of an equality is raised.";
    setNotice(explanation, names.some((name) => known(result.multipliers[name])) ? meaning : null);
    show(
      plots,
      historyPlot(result.history, "fun", result.output ? output : "Value"),
      names.length > 0
        ? historyPlot(result.history, "violation", "Violation")
        : historyPlot(result.history, "gradient_norm", "Gradient norm"),
    );
  });
}

/** An output with no name goes by its position. */
const outputLabel = (key) => (/^\d+$/.test(key) ? `f[${key}]` : key);

function summary({ fun, noise, nit, nfev, rounds, maximize, violation, success }, output, isConstrained) {
  const title = success ? `${maximize ? "Highest" : "Lowest"} ${output}` : `Last accepted ${output}`;
  return facts({
    [title]: number(fun, 8),
    Goal: maximize ? "maximise" : "minimise",
    Violation: isConstrained ? number(violation, 3) : null,
    Noise: known(noise) ? number(noise, 2) : "unknown",
    Iterations: count(nit),
    Evaluations: count(nfev),
    Rounds: count(rounds),
  });
}

/** A bound is marked, since it explains a derivative that is not 0. */
function pointRow({ parameters, x, jac, error }, axis, [low, high]) {
  const value = number(x[axis], 8);
  const isAt = (bound) => value === number(bound, 8);
  const place = low === high ? "fixed" : isAt(low) ? "lower bound" : isAt(high) && "upper bound";
  const slope = [measured(jac[axis], error[axis]), known(jac[axis]) ? margin(error[axis]) : null];
  return [marked(parameterName(parameters, axis), place && badge("", place)), value, ...slope];
}

/** The violated ones first and then those that bind, since a limit on a series makes one for each entry. */
function constraintsOf({ limits: pairs, constraints: values, binding, multipliers, success }) {
  const all = Object.entries(pairs).map(([name, [low, high]]) => {
    const value = values[name];
    // A checked result may lie outside a limit that binds, by no more than the noise.
    const isViolated = known(value) && (value < (low ?? value) || value > (high ?? value)) && !success;
    const binds = binding.includes(name);
    return { name, value, low, high, isViolated, binds, multiplier: multipliers[name] };
  });
  return all.sort((a, b) => b.isViolated - a.isViolated || b.binds - a.binds);
}

function constraintRow({ name, value, low, high, isViolated, binds, multiplier }) {
  const state = isViolated ? badge("bad", "violated") : binds && badge("running", "binds");
  return [marked(outputLabel(name), state), number(value), limit(low, high), number(multiplier, 3)];
}

function limit(low, high) {
  if (known(low) && known(high)) return low === high ? `= ${exact(low)}` : `${exact(low)} to ${exact(high)}`;
  return known(low) ? `≥ ${exact(low)}` : known(high) ? `≤ ${exact(high)}` : "none";
}
