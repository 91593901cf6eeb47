// Shows the view that the address names: #/ or #/jobs/ID.

import { jobView } from "./job.js";
import { overview } from "./overview.js";

const main = document.querySelector("main");
// Made once, so that the form is as the user left it when they come back from a job.
const home = overview();
let visit = new AbortController();

function route() {
  visit.abort();
  visit = new AbortController();
  const id = location.hash.match(/^#\/jobs\/([\w-]+)$/)?.[1];
  const view = id ? jobView(id, open) : home;
  document.title = "gradfan";
  main.replaceChildren(view.element);
  view.watch(visit.signal);
}

function open() {
  route();
  scrollTo(0, 0);
  main.querySelector("h1").focus({ preventScroll: true });
}

addEventListener("hashchange", open);
route();
