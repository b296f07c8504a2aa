// Keeps a double click, or a click meant for the control that was there before, from giving a command.

const DOUBLE_CLICK_MS = 500;

/** How many reasons each node has to ignore presses. */
const reasons = new WeakMap();

// A control that was really disabled would lose the keyboard's focus, so it is marked, and its clicks stop here.
addEventListener(
  "click",
  (event) => {
    if (!event.target.closest?.("button, a")?.closest('[aria-disabled="true"]')) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

/** Runs a task. The buttons in `node` ignore presses until it is done, and for as long as a double click takes. */
export async function once(node, task) {
  count(node, 1);
  try {
    await Promise.all([task(), new Promise((resolve) => setTimeout(resolve, DOUBLE_CLICK_MS))]);
  } finally {
    count(node, -1);
  }
}

/** For buttons that have just appeared, perhaps under a finger that was on its way to another. */
export function ignoreEarlyPresses(node) {
  once(node, () => {});
}

function count(node, change) {
  reasons.set(node, (reasons.get(node) ?? 0) + change);
  node.ariaDisabled = reasons.get(node) > 0 ? "true" : null;
}
