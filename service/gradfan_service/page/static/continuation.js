// The button that goes on from where a fit or a minimisation met its cap.

import { post } from "./api.js";
import { button } from "./controls.js";
import { metItsCap } from "./job-status.js";

export function continuation({ id, kind }, request, onError) {
  const title = "Start a new job from this one's best point, with the same options and cap";
  const element = button("Go on from here", () => start().catch(onError), { title, hidden: true });
  let x;

  async function start() {
    // JavaScript has rounded a larger seed, so a new one is drawn.
    const seed = Number.isSafeInteger(request.seed) ? request.seed : null;
    // With this key a second click, now or another day, opens the job that the first one started.
    const job = await post(`${kind}s`, { ...request, x, seed }, { "Idempotency-Key": `after-${id}` });
    location.hash = `#/jobs/${job.id}`;
  }

  function update(job) {
    // A job that never left its start would only be repeated.
    element.hidden = !metItsCap(job) || job.result.nit === 0;
    x = job.result?.x;
  }

  return { element, update };
}
