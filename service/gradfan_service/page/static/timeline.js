// When each run ran, and on which node.

import { extent, legend, responsive, roundTicks } from "./chart.js";
import { pager } from "./controls.js";
import { card, html, note, setText, svg } from "./dom.js";
import { count, counted, duration, number } from "./format.js";
import { hasEnded } from "./job-status.js";
import { runFeed } from "./run-feed.js";

const QUOTA = 20_000;
const NODES_PER_PAGE = 12;
const KINDS = ["odd", "even", "unused", "lost"];
const UNITS = [
  [3600, "h"],
  [60, "min"],
  [1, "s"],
  [0.001, "ms"],
];
const [LABEL_HEIGHT, TALLEST_LANE, TALLEST_NODE] = [24, 14, 160];

export function timelineCard(context) {
  const nodes = new Map();
  const seen = { runs: 0, cached: 0, span: [Infinity, -Infinity], kinds: new Set() };
  let [shown, job] = [[], null];
  const chart = responsive((width) => (shown.length ? draw(shown, seen.span, width) : null));
  const pages = pager("Pages of nodes", NODES_PER_PAGE, (page) => {
    shown = page;
    chart.redraw();
  });
  const keys = html("div", {});
  const caption = note();
  const feed = runFeed(context, {
    query: { points: false },
    quota: QUOTA,
    moreText: "Add later runs",
    onRuns,
  });

  function onRuns(runs) {
    // A cached value was not run for this job, so it has no place in its time.
    const fresh = runs.filter((run) => !run.cached).map(bar);
    for (const run of fresh) {
      if (!nodes.has(run.node)) nodes.set(run.node, []);
      nodes.get(run.node).push(run);
      seen.kinds.add(run.kind);
    }
    seen.runs += runs.length;
    seen.cached += runs.length - fresh.length;
    seen.span = extent([...seen.span, ...fresh.flatMap(({ start, end }) => [start, end])]);
    pages.setItems(
      [...nodes].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true })),
      { keepPlace: true },
    );
    keys.replaceChildren(timelineLegend(seen.kinds));
    setText(caption, describe(job, seen, feed.isFull()));
  }

  function update(latest) {
    job = latest;
    setText(caption, describe(job, seen, feed.isFull()));
    feed.expect(job.progress.done);
  }

  return { element: card("Timeline", caption, chart.element, keys, pages.element, feed.more), update };
}

function bar({ node, started, seconds, round, cause, superseded }) {
  const kind = cause ? "lost" : superseded ? "unused" : round % 2 ? "odd" : "even";
  return { node, start: started, end: started + seconds, kind };
}

function timelineLegend(kinds) {
  const meanings = {
    odd: kinds.has("even") ? "rounds 1, 3, …" : "run",
    even: "rounds 2, 4, …",
    unused: "superseded",
    lost: "failed",
  };
  return legend(
    Object.fromEntries(KINDS.map((kind) => [`block ${kind}`, kinds.has(kind) && meanings[kind]])),
  );
}

function describe(job, { runs, cached }, isFull) {
  const { done, running } = job.progress;
  const parts = [
    done === 0 && (hasEnded(job) ? "No run ended" : "No run has ended yet"),
    runs > 0 &&
      (runs < done && isFull ? `The first ${count(runs)} of ${count(done)} runs` : counted(runs, "run")),
    cached > 0 && `${count(cached)} from the cache, not drawn`,
    running > 0 && `${count(running)} running now`,
  ];
  return parts.filter(Boolean).join(" · ");
}

/** Runs do not record their slot, so each takes the first lane that is free. */
function intoLanes(runs) {
  const lanes = [];
  for (const run of runs.sort((a, b) => a.start - b.start)) {
    const free = lanes.find((lane) => lane.at(-1).end <= run.start);
    if (free) free.push(run);
    else lanes.push([run]);
  }
  return lanes;
}

function draw(nodes, [first, last], width) {
  const seconds = Math.max(last - first, 1e-3);
  const at = (time) => ((time - first) / seconds) * (width - 2);
  let bottom = 0;
  const rows = nodes.map(([name, runs]) => {
    const lanes = intoLanes(runs);
    const pitch = Math.min(TALLEST_LANE, TALLEST_NODE / lanes.length);
    const top = bottom + LABEL_HEIGHT;
    bottom = top + pitch * lanes.length + 4;
    const label = svg(
      "text",
      { x: 0, y: top - 7 },
      svg("tspan", { class: "title" }, name),
      ` · ${workload(runs)}`,
    );
    return [
      label,
      KINDS.map((kind) => svg("path", { class: `block ${kind}`, d: outline(lanes, kind, at, top, pitch) })),
    ];
  });
  const [size, unit] = UNITS.find(([length]) => seconds >= (length > 1 ? 3 : 1) * length) ?? UNITS.at(-1);
  const ticks = roundTicks(0, seconds / size, width / 80).map((tick) => {
    const x = at(first + tick * size);
    const anchor = tick === 0 ? null : x > width - 30 ? "end" : "middle";
    const text = svg("text", { class: anchor, x, y: bottom + 20 }, `${number(tick)} ${unit}`);
    return [svg("path", { class: "tick", d: `M${x + 0.5} ${bottom}v6` }), text];
  });
  const label = `Runs on ${counted(nodes.length, "node")} over ${duration(seconds)}`;
  const axis = svg("path", { class: "tick", d: `M0 ${bottom}H${width}` });
  return svg("svg", { width, height: bottom + 26, role: "img", "aria-label": label }, rows, axis, ticks);
}

function workload(runs) {
  const total = runs.reduce((sum, { start, end }) => sum + end - start, 0);
  return `${counted(runs.length, "run")}, mean ${duration(total / runs.length)}`;
}

/** One path for all runs of a kind, since 20,000 elements would make the page slow. */
function outline(lanes, kind, at, top, pitch) {
  const height = pitch > 4 ? pitch - 2 : pitch;
  const boxes = lanes.flatMap((lane, index) =>
    lane
      .filter((run) => run.kind === kind)
      .map(({ start, end }) => {
        const length = Math.max(1, at(end) - at(start) - 1).toFixed(1);
        return `M${at(start).toFixed(1)} ${top + index * pitch}h${length}v${height}h-${length}z`;
      }),
  );
  return boxes.join("");
}
