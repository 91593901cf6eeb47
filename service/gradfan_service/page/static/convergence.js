// What the views of a minimisation and a fit share: live updates, how it ended, and its history by round.

import { extent, plot } from "./chart.js";
import { empty, html, setNotice } from "./dom.js";
import { count, known, number } from "./format.js";
import { standing } from "./job-status.js";

// With more entries than this, full-sized dots would run together and hide the line.
const CROWD = 60;

/** Shows `parts` once there is a result, below the reason why it ended. `draw` gets each new result. */
export function liveView(parts, draw) {
  const outcome = html("p", { hidden: true });
  const element = html("div", { class: "stack", hidden: true }, outcome, parts);
  let drawn;

  function update(job) {
    const { result } = job;
    const version = result && [result.rounds, result.nfev, result.status].join();
    if (!result || version === drawn) return;
    drawn = version;
    element.hidden = false;
    outcome.className = `notice ${job.state === "succeeded" ? standing(job).tone : "warn"}`;
    setNotice(outcome, result.status === "running" ? null : result.message);
    draw(result);
  }

  return { element, update };
}

export function historyPlot(history, field, title) {
  const entries = history.filter((entry) => known(entry[field]));
  if (entries.length === 0) return empty(`${title}: not known yet.`);
  const points = entries.map((entry) => [entry.round, entry[field]]);
  const values = points.map(([, value]) => value);
  const [low, high] = extent(values);
  const x = { values: history.map(({ round }) => round), title: "Round", whole: true };
  const y = { values, title, log: low > 0 && high > 20 * low };
  const label = `${title} by round, from ${number(values[0])} to ${number(values.at(-1))}`;
  const tip = (entry) => `${number(entry[field], 8)} after ${count(entry.evaluations)} evaluations`;
  const [kind, radius] = entries.length > CROWD ? ["run small", 1.5] : ["run", 3.5];
  return plot({ label, height: 250, x, y }, (pen) => [
    pen.line("trace", points),
    entries.map((entry) => pen.dot(kind, entry.round, entry[field], tip(entry), radius)),
  ]);
}
