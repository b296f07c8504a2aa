// Commands to the daemon, and the message that shows a refusal.

import { post, sendWithDeadline } from "../data/api.js";
import { byId, setText } from "../dom.js";

/** Real seconds from a press, after which the daemon refuses its command. */
const VALID_FOR_S = 5;

/** Sends a command that answers with the status that follows. */
export function command(link, route, body, options) {
  return send(link, route, body, { ...options, onReply: (status) => link.takeStatus(status) });
}

/**
 * Sends a command with a deadline, so that it is never carried out late, and returns whether it succeeded.
 * `inTurn(task)` may hold it back behind this page's other requests; its deadline still counts from the press.
 */
export function send(link, route, body, options = {}) {
  const { inTurn = (task) => task(), key = newKey(), method, onReply, onRefusal } = options;
  return attempt(async () => {
    if (link.stale || !link.status) throw new Error("Not sent: the connection is lost. Press again when it is back.");
    const deadline_s = link.now_s + VALID_FOR_S * link.status.clock_speed;
    try {
      const reply = await inTurn(() => sendWithDeadline(route, body, { deadline_s, key, method }));
      onReply?.(reply);
    } catch (error) {
      if (error.refused) onRefusal?.(error);
      throw error;
    }
  });
}

/** It is sent on every press, also from a stale page, and has no deadline. */
export function emergencyStop(link) {
  return attempt(async () => link.takeStatus(await post("/emergency-stop")));
}

/** Runs a task and says whether it succeeded. A refusal stays until it is dismissed or a later task succeeds. */
export async function attempt(task) {
  try {
    await task();
    showRefusal("");
    return true;
  } catch (error) {
    showRefusal(error.message);
    return false;
  }
}

export function showRefusal(text) {
  setText(byId("refusal"), text);
  byId("refusal").hidden = byId("dismiss").hidden = !text;
}

/** `crypto.randomUUID` is missing from a page that comes over plain HTTP. */
export function newKey() {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}
