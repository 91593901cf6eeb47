// One job: its progress, its warnings, its result, its failed runs and its timeline.

import { get, jobPath, poll, reportTo } from "./api.js";
import { continuation } from "./continuation.js";
import { errorNotice, html, note, setNotice, setText, show } from "./dom.js";
import { downloads } from "./downloads.js";
import { evaluationView } from "./evaluation.js";
import { failureCard } from "./failures.js";
import { fitView } from "./fit.js";
import { moment } from "./format.js";
import { gradientView } from "./gradient.js";
import { KINDS, hasEnded, jobStatus, standing } from "./job-status.js";
import { minimizationView } from "./minimization.js";
import { timelineCard } from "./timeline.js";

const RESULT_VIEWS = {
  gradient: gradientView,
  evaluation: evaluationView,
  minimization: minimizationView,
  fit: fitView,
};

/** `reopen` starts the view afresh, as a job that is resumed needs. */
export function jobView(id, reopen) {
  const title = html("h1", { tabindex: -1 }, "Job");
  const head = html("header", { class: "job-head" }, title);
  const problem = errorNotice();
  const report = reportTo(problem);
  const element = html("div", { class: "stack" }, head, problem);

  async function follow(signal) {
    const [first, request, { objectives }] = await Promise.all([
      get(jobPath(id), {}, signal),
      get(jobPath(id, "request"), {}, signal),
      get("objectives", {}, signal),
    ]);
    // The objective may have left the config since the job ran.
    const parameters = objectives.find(({ name }) => name === first.objective)?.parameters ?? [];
    const context = { id, request, parameters, signal, report };
    const parts = [RESULT_VIEWS[first.kind](context), failureCard(context), timelineCard(context)];
    const updates = [heading(first, request), ...parts.map((part) => part.update)];
    element.append(...parts.map((part) => part.element));
    let job = null;
    await poll(async () => {
      job = job ? await get(jobPath(id), {}, signal) : first;
      for (const update of updates) update(job);
      return hasEnded(job);
    });
  }

  function heading(first, request) {
    const status = jobStatus(first, { heir: title, onError: report, onResume: reopen });
    const files = downloads(first, request);
    const onward = continuation(first, request, report);
    const failure = html("pre", {
      class: "notice bad",
      tabindex: 0,
      "aria-label": "Why it failed",
      hidden: true,
    });
    setText(title, `${request.maximize ? "Maximisation" : KINDS[first.kind]} of ${first.objective}`);
    status.badge.setAttribute("role", "status");
    const actions = html("div", { class: "actions" }, files.element, status.buttons, onward.element);
    const about = note(`Job ${id} · ${moment(first.created)}`);
    head.append(status.badge, actions, html("div", { class: "job-about" }, about, status.progress));
    const warnings = html("ul", { class: "stack warnings", "aria-label": "Warnings" });
    element.append(status.waiting, failure, warnings);
    return (job) => {
      status.update(job);
      files.update(job);
      onward.update(job);
      setNotice(failure, job.state === "failed" ? job.error?.message : null);
      if (hasEnded(job)) show(warnings, job.result?.warnings?.map(warning));
      document.title = `${briefly(job)} · ${job.objective} · gradfan`;
    };
  }

  return { element, watch: (signal) => follow(signal).catch(report) };
}

const warning = ({ code, message }) =>
  html("li", { class: "notice warn" }, html("code", {}, code), " ", message);

/** For the tab's title, so that a long job can be watched from another tab. */
function briefly(job) {
  const { state, progress } = job;
  return state === "running" && progress.total
    ? `${Math.floor((100 * progress.done) / progress.total)}%`
    : standing(job).text;
}
