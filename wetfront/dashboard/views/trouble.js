// What is wrong now, in a box that is always in view: a stop that didn't arrive, the connection, a latch, lost devices.

import { session } from "../data/api.js";
import { byId, el, rebuild } from "../dom.js";
import { capital, duration, words } from "../format.js";
import { command, showRefusal } from "./commands.js";
import { ignoreEarlyPresses, once } from "./presses.js";

export class Trouble {
  constructor(link) {
    this.link = link;
    byId("clear").onclick = () => once(byId("clear"), () => command(link, "/clear"));
    byId("dismiss").onclick = () => showRefusal("");
  }

  refresh() {
    const { status } = this.link;
    const { state, cause, devices = {}, stop_not_delivered: unreached = [] } = status ?? {};
    const latched = state === "fault" || state === "emergency_stop";
    const messages = {
      "not-delivered": unreached.length > 0 && [
        `The stop didn't reach the controller (${unreached.map(words).join(", ")}).`,
        "Motion and water may go on: cut their power.",
      ],
      connection: !session.needsToken && connectionTrouble(this.link),
      latch: latched && !unreached.length && latchMessage(state, cause),
      lost: lostDevices(devices, !latched && !this.link.stale),
    };
    for (const [id, message] of Object.entries(messages)) {
      byId(id).hidden = !message;
      rebuild(byId(id), message, () => message && [el("strong", message[0]), " ", message[1]]);
    }
    byId("no-trouble").hidden = !status || Object.values(messages).some(Boolean);
    if (latched && byId("clear").hidden) ignoreEarlyPresses(byId("clear"));
    byId("clear").hidden = !latched;
  }
}

function connectionTrouble({ stale, streaming, silence_s }) {
  if (stale) {
    const effect = "What you see is old. Only the emergency stop is sent, and it may not get through.";
    return [`Connection lost for ${duration(silence_s)}.`, effect];
  }
  const effect = "This page updates only every few seconds. Recording doesn't depend on it.";
  return !streaming && ["The live stream is down.", effect];
}

function latchMessage(state, cause) {
  return [`${capital(words(state))}:`, `${cause ?? "no cause was given"}. Make the rig safe, then clear the latch.`];
}

/** The errors are long, so they are left out while another message needs the room. Live's Health card has them. */
function lostDevices(devices, withErrors) {
  const lost = Object.entries(devices).filter(([, { ok }]) => !ok);
  const errors = new Set(lost.flatMap(([, { error }]) => (withErrors && error) || []));
  return lost.length > 0 && [`Lost: ${lost.map(([name]) => words(name)).join(", ")}.`, [...errors].join("; ")];
}
