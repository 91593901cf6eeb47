// A job's runs in the order that they ended, fetched as they come and only up to a quota.

import { get, jobPath } from "./api.js";
import { button } from "./controls.js";

// Each run comes with all its outputs, and maybe its point, so pages are sized by the numbers in them.
const NUMBERS_PER_PAGE = 100_000;
const FIRST_PAGE = 50;
const LARGEST_PAGE = 5000;

/** `onRuns` gets each new batch. `more` is a button, shown while runs beyond the quota are left. */
export function runFeed({ id, signal, report }, { query, quota, moreText, onRuns }) {
  let [wanted, loaded, available] = [quota, 0, 0];
  let [cursor, pageSize, busy] = [null, FIRST_PAGE, false];
  const more = button(moreText, extend, { hidden: true });

  function extend() {
    wanted += quota;
    catchUp();
  }

  async function load() {
    while (loaded < Math.min(wanted, available)) {
      const limit = Math.min(pageSize, wanted - loaded);
      const { evaluations } = await get(jobPath(id, "evaluations"), { ...query, cursor, limit }, signal);
      if (evaluations.length === 0) break;
      loaded += evaluations.length;
      cursor = evaluations.at(-1).index + 1;
      pageSize = Math.min(LARGEST_PAGE, Math.ceil(NUMBERS_PER_PAGE / Math.max(...evaluations.map(numbersIn))));
      onRuns(evaluations);
    }
    more.hidden = loaded < wanted || loaded >= available;
  }

  function catchUp() {
    if (busy) return;
    busy = true;
    load().catch(report).finally(() => (busy = false));
  }

  /** Says how many such runs the job has by now. */
  function expect(total) {
    available = total;
    catchUp();
  }

  return { more, expect };
}

const numbersIn = ({ x, value }) => 1 + (x?.length ?? 0) + Object.keys(value ?? {}).length;
