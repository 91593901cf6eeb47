// The jobs, newest first. Rows are updated in place, so that a refresh never takes the focus.

import { get, reportTo } from "./api.js";
import { inline, select, stepper } from "./controls.js";
import { card, empty, errorNotice, html, setNotice } from "./dom.js";
import { moment } from "./format.js";
import { KINDS, jobStatus } from "./job-status.js";

const PAGE = 20;
const STATES = ["queued", "running", "succeeded", "failed", "cancelled"];

export function jobList() {
  const problem = errorNotice();
  const report = reportTo(problem);
  const list = html("ul", { class: "jobs" });
  const nothing = empty("Loading…");
  const state = select([["", "all"], ...STATES.map((name) => [name, name])], {
    onchange: () => turnTo([null]),
  });
  const steps = stepper("Pages of jobs", (by) => turnTo(by > 0 ? [...cursors, next] : cursors.slice(0, -1)));
  const rows = new Map();
  let cursors = [null];
  let next = null;
  let visit;

  function turnTo(path) {
    // A second click before the page has come must not step past it.
    if (path.length === 0 || (path.length > 1 && path.at(-1) === null)) return;
    [cursors, next] = [path, null];
    refresh(visit).catch(report);
  }

  async function refresh(signal) {
    visit = signal;
    const asked = cursors;
    const query = { limit: PAGE, results: false, cursor: asked.at(-1), state: state.value || null };
    const page = await get("jobs", query, signal);
    if (asked !== cursors) return;
    next = page.next;
    place(page.jobs);
    steps.update(`Page ${cursors.length}`, cursors.length > 1, next !== null);
    const why = state.value ? `No job is ${state.value}.` : "No jobs yet. The form starts one.";
    setNotice(nothing, page.jobs.length ? null : why);
  }

  function place(jobs) {
    const wanted = new Set(jobs.map((job) => job.id));
    for (const [id, row] of rows) {
      if (wanted.has(id)) continue;
      row.element.remove();
      rows.delete(id);
    }
    jobs.forEach((job, index) => {
      if (!rows.has(job.id)) {
        rows.set(job.id, jobRow(job, report));
        list.insertBefore(rows.get(job.id).element, list.children[index] ?? null);
      }
      rows.get(job.id).update(job);
    });
  }

  return { element: card("Jobs", inline("State", state), problem, list, nothing, steps.element), refresh };
}

function jobRow(job, onError) {
  const link = html("a", { href: `#/jobs/${job.id}` }, job.objective);
  const { badge, progress, waiting, buttons, update } = jobStatus(job, { heir: link, onError });
  const title = html(
    "div",
    {},
    link,
    html("span", { class: "note" }, `${KINDS[job.kind]} · ${moment(job.created)}`),
  );
  return { element: html("li", {}, title, badge, progress, buttons, waiting), update };
}
