// The question that comes before a command that can't be undone. It is shown as a notice, because a dialog would
// block the emergency stop.

let asked = null;

/** `no` and `yes` name the buttons, and `yes` runs `action`. It is dropped once `applies(status)` is false. */
export function ask(link, { text, no, yes, action, applies }) {
  asked = { text, no, yes, action, applies };
  link.changed();
}

export function dropQuestion(link) {
  asked = null;
  link.changed();
}

export function openQuestion(link) {
  if (asked && !asked.applies(link.status)) asked = null;
  return asked;
}
