// The first view: jobs, nodes, and the form.

import { get, poll, reportTo } from "./api.js";
import { clusterCard } from "./cluster.js";
import { errorNotice, html, setNotice } from "./dom.js";
import { jobForm } from "./job-form.js";
import { jobList } from "./job-list.js";

export function overview() {
  const problem = errorNotice();
  const jobs = jobList();
  const cluster = clusterCard();
  const form = jobForm();
  const element = html(
    "div",
    { class: "stack" },
    html("h1", { class: "visually-hidden", tabindex: -1 }, "Overview"),
    problem,
    html(
      "div",
      { class: "overview" },
      html("div", { class: "stack" }, cluster.element, jobs.element),
      form.element,
    ),
  );

  function watch(signal) {
    const report = reportTo(problem);
    setNotice(problem, null);
    get("objectives", {}, signal)
      .then(({ objectives }) => form.offer(objectives))
      .catch(report);
    poll(async () => cluster.update(await get("cluster", {}, signal))).catch(report);
    poll(() => jobs.refresh(signal)).catch(report);
  }

  return { element, watch };
}
