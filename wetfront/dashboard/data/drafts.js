// Work that hasn't been sent yet. The browser keeps it, so that it survives a change of view and a reload.

export function loadDraft(key) {
  return JSON.parse(localStorage.getItem(`draft ${key}`));
}

/** Null removes the draft. */
export function keepDraft(key, value) {
  if (value === null) localStorage.removeItem(`draft ${key}`);
  else localStorage.setItem(`draft ${key}`, JSON.stringify(value));
}
