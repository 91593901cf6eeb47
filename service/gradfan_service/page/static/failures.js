// Failed runs, each with its point and its output. New ones are appended, so an open one stays open.

import { badge, card, facts, html, note, setText } from "./dom.js";
import { count, duration, known, number, parameterName, vector } from "./format.js";
import { runFeed } from "./run-feed.js";

const SHOWN_COORDINATES = 30;

export function failureCard(context) {
  const names = context.parameters.length ? context.parameters.map(({ name }) => name) : null;
  const list = html("div", { class: "failures" });
  const tally = note();
  const feed = runFeed(context, {
    query: { failed: true },
    quota: 10,
    moreText: "Show more failed runs",
    onRuns: (runs) => list.append(...runs.map((run) => failure(run, names))),
  });
  const element = card("Failed runs", tally, list, feed.more);

  function update({ progress }) {
    element.hidden = progress.failed === 0;
    setText(tally, `${count(progress.failed)} of ${count(progress.done)}`);
    feed.expect(progress.failed);
  }

  return { element, update };
}

function failure(run, declared) {
  const names = declared?.length === run.x.length ? declared : null;
  const where = known(run.axis)
    ? `${parameterName(names, run.axis)} = ${number(run.coordinate, 12)}`
    : `run ${run.index}`;
  const about = {
    Node: run.node,
    Round: count(run.round),
    Attempts: count(run.attempts),
    Took: duration(run.seconds),
    "Exit code": run.exit_code,
    Seed: run.seed || null,
    "Folder kept": run.folder,
  };
  return html(
    "details",
    {},
    html("summary", {}, badge("failed", run.cause), html("strong", {}, where), run.error),
    facts(about),
    note(`At x: ${vector(run.x, SHOWN_COORDINATES, names)}`),
    run.output
      ? html("pre", { tabindex: 0, "aria-label": "Output" }, run.output)
      : note("It printed nothing."),
  );
}
