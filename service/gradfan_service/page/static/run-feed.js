// A job's runs in the order that they ended, fetched as they come and only up to a quota.

import { get, jobPath } from "./api.js";
import { button } from "./controls.js";

// Each run comes with all its outputs, and maybe its point, so numbers are rationed as well as runs.
const NUMBERS_PER_PAGE = 100_000;
const NUMBERS_PER_QUOTA = 1_000_000;
const FIRST_PAGE = 50;
const LARGEST_PAGE = 5000;

/** `onRuns` gets each new batch. `more` is a button, shown while runs beyond the quota are left. */
export function runFeed({ id, signal, report }, { query, quota, moreText, onRuns }) {
  let [room, numbers, cursor, pageSize] = [quota, 0, null, FIRST_PAGE];
  let [counted, behind, busy] = [0, false, false];
  const more = button(moreText, extend, { hidden: true });

  const isFull = () => room === 0 || numbers >= NUMBERS_PER_QUOTA;

  function extend() {
    [room, numbers] = [quota, 0];
    catchUp();
  }

  async function load() {
    while (behind && !isFull()) {
      behind = false;
      const limit = Math.min(pageSize, room);
      const { evaluations, next } = await get(
        jobPath(id, "evaluations"),
        { ...query, cursor, limit },
        signal,
      );
      behind ||= next !== null;
      if (evaluations.length === 0) continue;
      const sizes = evaluations.map(numbersIn);
      room -= evaluations.length;
      numbers += sizes.reduce((sum, size) => sum + size);
      cursor = evaluations.at(-1).index + 1;
      pageSize = Math.min(LARGEST_PAGE, Math.ceil(NUMBERS_PER_PAGE / Math.max(...sizes)));
      onRuns(evaluations);
    }
    more.hidden = !behind;
  }

  function catchUp() {
    if (busy) return;
    busy = true;
    load()
      .catch(report)
      .finally(() => (busy = false));
  }

  /** Says how many such runs the job counts by now. Nothing is fetched while that stays the same. */
  function expect(total) {
    behind ||= total !== counted;
    counted = total;
    catchUp();
  }

  return { more, expect, isFull };
}

const numbersIn = ({ x, value }) => 1 + (x?.length ?? 0) + Object.keys(value ?? {}).length;
