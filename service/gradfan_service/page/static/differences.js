// The plain difference quotient of each pair of runs against its step. Steps that lie decades apart can be
// compared here: noise shows at the short ones, and curvature at the long ones.

import { extent, legend, plot } from "./chart.js";
import { heights } from "./curves.js";
import { note } from "./dom.js";
import { known, margin, measured, number } from "./format.js";

// Rounding an input can leave the two steps of a pair slightly unequal.
const PAIR_MISMATCH = 0.01;

/** Central where a run has a partner across x with its seed, and otherwise one-sided. Errors are 95%. */
export function differences(points, noise) {
  const good = points.filter(({ value }) => known(value));
  const centre = good.find(({ step }) => step === 0);
  const isSeeded = new Set(good.map(({ seed }) => seed).filter(known)).size > 1;
  const partnerOf = (run) =>
    good.find(
      ({ step, seed }) => seed === run.seed && Math.abs(step + run.step) < PAIR_MISMATCH * Math.abs(step),
    );
  return good.flatMap((run) => {
    const partner = partnerOf(run);
    const other = partner ?? (isSeeded ? null : centre);
    if (run.step === 0 || !other || (partner && run.step < 0)) return [];
    const width = run.step - other.step;
    // Runs that share a seed share most of their noise, so one run's noise says little of their difference.
    const error = known(noise) && !isSeeded ? (2 * Math.SQRT2 * noise) / Math.abs(width) : null;
    return [
      { x: Math.abs(run.step), y: (run.value - other.value) / width, error, central: Boolean(partner) },
    ];
  });
}

export function differencePlot(quotients, { name, gradient: { value, error } }) {
  const [shortest, longest] = extent(quotients.map(({ x }) => x));
  const log = longest > 10 * shortest;
  const x = { values: [log ? shortest : 0, longest], title: `Length of the step in ${name}`, log };
  const y = { values: heights([...quotients, { y: value, error }]), title: "Difference quotient" };
  const tip = (q) => `${measured(q.y, q.error)} ${margin(q.error)} at a step of ${number(q.x, 3)}`;
  return [
    plot({ label: `Difference quotients along ${name}, by step`, height: 280, x, y }, (pen) => [
      known(value) && known(error) && pen.band("wedge", value - error, value + error),
      known(value) && pen.level("slope", value),
      quotients.map((q) => [
        known(q.error) && pen.whisker("spread", q),
        pen.dot(q.central ? "run" : "run hollow", q.x, q.y, tip(q)),
      ]),
    ]),
    legend({
      run: quotients.some(({ central }) => central) && "central difference",
      "run hollow": quotients.some(({ central }) => !central) && "one-sided difference",
      slope: known(value) && "reported slope, with its error",
    }),
    note("A whisker is what noise alone could do. Curvature moves the long steps further."),
  ];
}
