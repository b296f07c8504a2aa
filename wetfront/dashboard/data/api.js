// REST, for history and commands.

import { unpack } from "./packed.js";

// A browser opens six connections to a host. Reads take only some, so that an emergency stop never waits for one.
const MAX_READS = 3;
const READ_TIMEOUT_MS = 60000;

export const session = { token: sessionStorage.getItem("token") ?? "", needsToken: false, onlyWatches: false };

let reading = 0;
let underWay = new AbortController();
const waiting = [];

export function useToken(token) {
  sessionStorage.setItem("token", token);
  Object.assign(session, { token, needsToken: false, onlyWatches: false });
}

export async function get(route, query = {}) {
  if (reading >= MAX_READS) await new Promise((resolve) => waiting.push(resolve));
  else reading += 1;
  try {
    return await getNow(route, query, READ_TIMEOUT_MS);
  } finally {
    if (waiting.length)
      waiting.pop()(); // the newest first: a slider has moved on from the older ones
    else reading -= 1;
  }
}

export async function getNow(route, query, timeout_ms) {
  const { signal: all } = underWay;
  const own = new AbortController();
  const abort = () => own.abort();
  const timer = setTimeout(abort, timeout_ms);
  all.addEventListener("abort", abort);
  try {
    const reply = await request(route + queryText(query), { signal: own.signal });
    return query.format === "packed" ? unpack(new Uint8Array(await reply.arrayBuffer())) : await reply.json();
  } finally {
    clearTimeout(timer);
    all.removeEventListener("abort", abort);
  }
}

/** Gives up the reads and commands that are under way, which would hang on a connection that has gone dead. */
export function abandonRequests() {
  underWay.abort();
  underWay = new AbortController();
}

export async function post(route, body) {
  return (await request(route, { method: "POST", body: bodyText(body) })).json();
}

/** Sends a command that the daemon refuses after `deadline_s` on its clock, and carries out once for each `key`. */
export async function sendWithDeadline(route, body, { deadline_s, key, method = "POST" }) {
  const headers = { "wetfront-deadline": deadline_s, "idempotency-key": key };
  return (await request(route, { method, body: bodyText(body), headers, signal: underWay.signal })).json();
}

/** A plain link can't carry the token, so files are fetched. */
export async function getFile(route, query = {}) {
  return (await request(route + queryText(query))).blob();
}

function bodyText(body = {}) {
  return typeof body === "string" ? body : JSON.stringify(body);
}

function queryText(query) {
  const pairs = Object.entries(query).flatMap(([key, value]) => [value ?? []].flat().map((one) => [key, one]));
  return pairs.length ? `?${new URLSearchParams(pairs)}` : "";
}

async function request(route, options = {}) {
  const { token } = session;
  const headers = { ...options.headers, ...(token && { authorization: `Bearer ${token}` }) };
  const reply = await fetch(`api/v1${route}`, { ...options, headers, cache: "no-store" }).catch(() => {
    throw new Error("The daemon didn't answer, so this may not have been carried out.");
  });
  if (reply.ok) return reply;
  // A refusal of the token before says nothing of one that was typed meanwhile.
  if (reply.status === 401 && token === session.token) session.needsToken = true;
  if (reply.status === 403 && token && token === session.token) session.onlyWatches = true;
  const { detail } = await reply.json().catch(() => ({}));
  const { status } = reply;
  throw Object.assign(new Error(`Refused: ${detail ?? `the server answered ${status}`}`), { refused: true, status });
}
