// Talks to the coordinator, and says so on the page while it cannot.

import { setNotice } from "./dom.js";

const PATIENCE_MS = 60_000;
const RETRY_MS = 2000;
const POLL_MS = 1000;
const HIDDEN_POLL_MS = 10_000;

/** `status` is 0 where there was no answer. */
export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export function url(path, query = {}) {
  // Not against the document's URL, which may carry credentials: fetch refuses those.
  const address = new URL(`v1/${path}`, location.origin + location.pathname);
  for (const [name, value] of Object.entries(query)) {
    if (value !== null && value !== undefined) address.searchParams.set(name, value);
  }
  return address;
}

export const jobPath = (id, part) => `jobs/${encodeURIComponent(id)}${part ? `/${part}` : ""}`;

async function send(address, options) {
  let response, text;
  try {
    response = await fetch(address, {
      ...options,
      cache: "no-store",
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    text = await response.text();
  } catch {
    throw new ApiError("The coordinator cannot be reached.", 0);
  }
  if (response.status === 401) throw new ApiError("The token was refused. Reload the page to enter it.", 401);
  const body = parse(text);
  if (response.ok && body) return body;
  const message = body?.detail ?? `The answer (HTTP ${response.status}) did not come from the coordinator.`;
  throw new ApiError(message, response.status);
}

/** A proxy in between answers in HTML. */
function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

export function post(path, body, headers = {}) {
  const options = { method: "POST", headers: { "Content-Type": "application/json", ...headers } };
  return send(url(path), { ...options, body: JSON.stringify(body) });
}

const outages = new Map();

function showOutage() {
  const [error] = outages.values();
  const text = error && `${error.message} What you see may be out of date. Trying again…`;
  setNotice(document.getElementById("connection"), text);
}

/** Waits out a lost connection or a restart. Rejects if the request is refused, or once `signal` aborts. */
export async function get(path, query, signal) {
  const address = url(path, query);
  try {
    for (;;) {
      try {
        const body = await send(address);
        signal.throwIfAborted();
        return body;
      } catch (error) {
        signal.throwIfAborted();
        if (error.status >= 400 && error.status < 500) throw error;
        outages.set(address, error);
        showOutage();
      }
      await pause(RETRY_MS);
    }
  } finally {
    outages.delete(address);
    showOutage();
  }
}

/** Runs `step` until it returns true. */
export async function poll(step) {
  while (!(await step())) await pause(document.hidden ? HIDDEN_POLL_MS : POLL_MS);
}

/** Ends early when the user comes back to the tab. */
function pause(milliseconds) {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", wake);
      resolve();
    };
    const timer = setTimeout(wake, milliseconds);
    document.addEventListener("visibilitychange", wake);
  });
}

/** A rejection handler that shows the error in `notice`, unless the user has only moved on. */
export const reportTo = (notice) => (error) => {
  if (error.name !== "AbortError") setNotice(notice, error.message);
};
