// A job's state, progress, and Cancel or Resume button, the same in the list and on the job's own view.

import { jobPath, post } from "./api.js";
import { button } from "./controls.js";
import { html, setText } from "./dom.js";
import { count, duration, known, words } from "./format.js";

export const KINDS = {
  gradient: "Gradient",
  evaluation: "Evaluation",
  minimization: "Minimisation",
  fit: "Fit",
};

const CAPPED = { text: "stopped at cap", tone: "warn" };

const OUTCOMES = {
  converged: { text: "converged", tone: "good" },
  max_rounds: CAPPED,
  max_evaluations: CAPPED,
  infeasible: { text: "infeasible", tone: "bad" },
};

export const hasEnded = (job) => job.state !== "queued" && job.state !== "running";

/** A minimisation or fit has `succeeded` once it ends without an error, so its badge says how it ended. */
export function standing({ kind, state, outcome, result }) {
  const status = state === "succeeded" && kind !== "gradient" && (outcome ?? result?.status);
  if (!status) return { text: state, tone: state };
  return OUTCOMES[status] ?? { text: words(status), tone: "warn" };
}

export const metItsCap = (job) => standing(job) === CAPPED;

/** `heir` takes the focus from a button that goes away. */
export function jobStatus({ objective, id }, { heir, onError, onResume }) {
  const badge = html("span", {});
  const bar = html("progress", { "aria-label": `Progress of ${objective}` });
  const summary = html("span", { class: "note" });
  const waiting = html("p", { class: "notice warn", role: "status", hidden: true });
  const cancel = button("Cancel", askToCancel, { class: "danger", "aria-label": `Cancel ${objective}` });
  const resume = button("Resume", () => post(jobPath(id, "resume")).then(onResume ?? update, onError), {
    "aria-label": `Resume ${objective}`,
    title: "Go on, and run only what is missing",
  });

  function askToCancel() {
    if (!confirm(`Cancel this job on ${objective}? Its running evaluations will be stopped.`)) return;
    post(jobPath(id, "cancel")).then(update, onError);
  }

  function offer(action, isOffered) {
    if (!isOffered && document.activeElement === action) heir.focus();
    action.hidden = !isOffered;
  }

  function update(job) {
    const { text, tone } = standing(job);
    badge.className = `badge ${tone}`;
    setText(badge, text);
    bar.max = Math.max(job.progress.total, 1);
    bar.value = job.progress.done;
    bar.hidden = hasEnded(job);
    setText(summary, describe(job));
    waiting.hidden = hasEnded(job) || !job.waiting;
    setText(waiting, waiting.hidden ? "" : `Waiting: ${job.waiting}`);
    offer(cancel, !hasEnded(job));
    offer(resume, job.state === "cancelled" || job.state === "failed");
  }

  const progress = html("div", { class: "progress" }, bar, summary);
  return { badge, progress, waiting, buttons: [cancel, resume], update };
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
  if (job.waiting) return null;
  const left = job.progress.seconds_left;
  return known(left) ? `about ${duration(Math.max(1, Math.round(left)))} left` : "time left not known yet";
}
