// Files to and from the user's computer.

import { el } from "../../dashboard/dom.js";

const KEPT_MS = 60000;

export function saveFile(blob, download) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
}

/** Sends a file's bytes as they are, since the server works out its encoding. */
export async function upload(route, file) {
  const reply = await fetch(`api/v1${route}?${new URLSearchParams({ name: file.name })}`, {
    method: "POST",
    body: file,
  });
  const content = await reply.json();
  if (!reply.ok) throw new Error(`Refused: ${content.detail}`);
  return content;
}
