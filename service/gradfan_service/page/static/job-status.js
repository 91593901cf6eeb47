// A job's state, progress and Cancel button, the same in the list and on the job's own view.

import { jobPath, post } from "./api.js";
import { button } from "./controls.js";
import { html, setText } from "./dom.js";
import { count, duration, known } from "./format.js";

export const KINDS = { gradient: "Gradient", evaluation: "Evaluation", minimization: "Minimisation" };

export const hasEnded = (job) => job.state !== "queued" && job.state !== "running";

/** `heir` takes the focus if the Cancel button has it when the job ends. */
export function jobStatus({ objective, id }, heir, onError) {
  const badge = html("span", {});
  const bar = html("progress", { "aria-label": `Progress of ${objective}` });
  const summary = html("span", { class: "note" });
  const cancel = button("Cancel", askToCancel, { class: "danger", "aria-label": `Cancel ${objective}` });

  function askToCancel() {
    if (!confirm(`Cancel this job on ${objective}? Its running evaluations will be stopped.`)) return;
    post(jobPath(id, "cancel")).then(update, onError);
  }

  function update(job) {
    badge.className = `badge ${job.state}`;
    setText(badge, job.state);
    bar.max = Math.max(job.progress.total, 1);
    bar.value = job.progress.done;
    setText(summary, describe(job));
    if (hasEnded(job) && document.activeElement === cancel) heir.focus();
    bar.hidden = cancel.hidden = hasEnded(job);
  }

  return { badge, progress: html("div", { class: "progress" }, bar, summary), cancel, update };
}

function describe(job) {
  const { done, total, failed } = job.progress;
  const finished = job.state === "succeeded" ? count(done) : `${count(done)} of ${count(total)}`;
  const parts = [
    `${finished} run${total === 1 ? "" : "s"}`,
    failed && `${count(failed)} failed`,
    timing(job),
  ];
  return parts.filter(Boolean).join(" · ");
}

function timing(job) {
  if (hasEnded(job)) return known(job.started) && `took ${duration(job.ended - job.started)}`;
  if (job.waiting) return `waiting: ${job.waiting}`;
  const left = job.progress.seconds_left;
  return known(left) ? `about ${duration(Math.max(1, Math.round(left)))} left` : "time left not known yet";
}
