// The Process view's requests, whose replies are pixels or files.

import { unpack } from "../../../dashboard/data/packed.js";
import { el } from "../../../dashboard/dom.js";

const KEEP_FILE_MS = 60000;

export async function ask(route, body) {
  return unpack(new Uint8Array(await (await send(route, body)).arrayBuffer()));
}

export async function download(route, body) {
  const reply = await send(route, body);
  const href = URL.createObjectURL(await reply.blob());
  el("a", { href, download: reply.headers.get("content-disposition").match(/"(.*)"/)[1] }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_FILE_MS);
}

/** Asks for one picture at a time, and then for the newest that is wanted, so that typing builds up no queue. */
export class LatestPicture {
  /** The last reply. It stays while the next is on its way. */
  reply;
  /** The `tag` that the last reply was asked with. */
  tag;
  busy = false;
  #sent;

  constructor(changed) {
    this.changed = changed;
  }

  /** `revision` changes with the index, which the request doesn't mention. */
  want(body, revision, tag) {
    const key = JSON.stringify([body, revision]);
    if (this.busy) return;
    if (key === this.#sent) return void (this.tag = tag);
    [this.#sent, this.busy] = [key, true];
    ask("picture", body)
      .catch((error) => {
        if (!error.refused) setTimeout(() => (this.#sent = null), 2000);
        return { history: [], problem: error.message, unread: true };
      })
      .then((reply) => {
        Object.assign(this, { reply, tag, busy: false });
        this.changed();
      });
  }
}

async function send(route, body) {
  const content = body instanceof Blob ? body : JSON.stringify(body);
  const reply = await fetch(`api/v1/processing/${route}`, { method: "POST", body: content }).catch(() => {
    throw new Error("wetfront didn't answer.");
  });
  if (reply.ok) return reply;
  const { detail } = await reply.json().catch(() => ({}));
  throw Object.assign(new Error(detail ?? `wetfront answered ${reply.status}.`), { refused: true });
}
