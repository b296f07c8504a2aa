// What the operator is asked, in any view: a token, a question, an interrupted run, a prompt, the mark, the next cycle.
// One notice shows at a time, in a box of a fixed size.

import { session, useToken } from "../data/api.js";
import { button, byId, el, form, rebuild, setText } from "../dom.js";
import { capital, duration } from "../format.js";
import { command } from "./commands.js";
import { ignoreEarlyPresses, once } from "./presses.js";
import { ask, dropQuestion, openQuestion } from "./question.js";

/** Each answer's text, and its place among three, which is the same in every prompt. */
const ACTIONS = {
  begin: ["Begin", ".first.primary"],
  end: ["End the line", ".first.primary"],
  accept: ["Accept the cycle", ".first.primary"],
  skip: ["Skip this line", ".second"],
  redo: ["Redo", ".third"],
  undo: ["Undo", ".third"],
};

export class Notices {
  #countdown = el("strong.countdown.fresh", { role: "timer" });
  #text = el("span", { role: "status" });
  #actions = el("div.actions", { role: "group" });
  #notice = el("section.notice", el("p", this.#countdown, " ", this.#text), this.#actions);

  constructor(link) {
    this.link = link;
    byId("notices").append(this.#notice);
  }

  refresh() {
    const urgent = this.#token() ?? this.#question();
    const { name, text = "", problem, style = "", key, actions } = urgent ?? this.#ofTheRun();
    // On a phone a pinned notice covers the page, where the second half of a double tap would land once it has gone.
    if (!urgent && byId("notices").classList.contains("pinned")) ignoreEarlyPresses(document.querySelector("main"));
    byId("notices").classList.toggle("pinned", Boolean(urgent));
    Object.assign(this.#notice, { className: `notice ${problem ? "error" : style}`, ariaLabel: name });
    setText(this.#text, problem ? `${capital(problem)}. ${text}` : text);
    rebuild(this.#actions, [name, key], () => {
      if (actions) ignoreEarlyPresses(this.#actions);
      return actions?.();
    });
    setText(this.#countdown, urgent ? "" : countdown(this.link));
  }

  #token() {
    if (!session.needsToken && !session.onlyWatches) return null;
    const { link } = this;
    const why = session.needsToken ? "That token was refused." : "That needs the operator's token.";
    return {
      name: "Token",
      text: session.token ? why : "This daemon needs a token, from [access] in its configuration.",
      style: "warning",
      key: { ...session },
      actions: () => tokenForm(link),
    };
  }

  #question() {
    const { link } = this;
    const question = openQuestion(link);
    if (!question) return null;
    const agree = async () => {
      const { action } = openQuestion(link) ?? {};
      await action?.();
      dropQuestion(link);
    };
    return {
      name: "Question",
      text: question.text,
      style: "warning",
      key: question.text,
      // The harmless answer is on the right, where the button that raises the question may have been.
      actions: () => [
        this.#button(question.yes, agree, ".double.danger"),
        button(question.no, () => dropQuestion(link), ".third"),
      ],
    };
  }

  #ofTheRun() {
    const { link } = this;
    const { state, run, resume_opens = [] } = link.status ?? {};
    const opens = resume_opens.length ? `Resume opens ${resume_opens.join(", ")}.` : "Resume opens no output.";
    if (state === "idle") return run?.state === "interrupted" ? this.#interrupted(run, opens) : idle();
    if (state === "paused") return { name: "Paused", text: `The run is paused. ${opens}`, style: "warning" };
    if (state === "pausing") return { name: "Pausing", text: "The run pauses once this profile is complete." };
    if (state === "stopping") return { name: "Stopping", text: "The rig is stopping." };
    if (state === "moving") return { name: "Moving", text: "The gantry is moving. Stop ends the move." };
    if (state === "fault" || state === "emergency_stop") {
      const resumable = run?.phase || run?.state === "interrupted";
      return { name: "Latched", text: resumable ? `After Clear, nothing moves until you resume. ${opens}` : "" };
    }
    if (run?.prompt) return this.#prompt(run.prompt);
    if (run?.phase === "waiting for the mark") return this.#mark(run);
    if (run?.phase === "waiting" && run.next_cycle_s === null) {
      const actions = () => this.#button("Take a cycle now", () => command(link, "/cycle"), ".double.primary");
      return { name: "Demand", text: "Ready for the next cycle.", style: "info", actions };
    }
    const text = run?.phase && run.next_cycle_s === null ? "The run needs nothing from you." : "";
    return { name: "Nothing to do", text };
  }

  #interrupted({ id, name }, opens) {
    const { link } = this;
    const end = () =>
      ask(link, {
        text: `End the interrupted run “${name}”? It can't be resumed afterwards.`,
        no: "Keep it",
        yes: "End the run for good",
        action: () => command(link, "/stop"),
        applies: ({ state, run }) => state === "idle" && run?.id === id && run.state === "interrupted",
      });
    return {
      name: "Interrupted",
      text: `${opens} The run “${name}” was interrupted, and its traces are safe.`,
      style: "warning",
      key: [id, opens],
      actions: () => [
        this.#button("Resume the run", () => command(link, "/resume"), ".double.primary"),
        button("End it", end, ".third"),
      ],
    };
  }

  /** `undo` names what can be undone. Its button then takes the place of Redo's. */
  #prompt({ message, actions, problem, files, undo }) {
    const isShown = (action) => action !== (undo ? "redo" : "undo") && (!files || action in ACTIONS);
    const offered = actions.filter(isShown);
    const choice = (action) => {
      const [text, style] = ACTIONS[action] ?? [capital(action)];
      const label = action === "undo" ? `${text} the ${undo}` : text;
      return this.#button(label, () => command(this.link, "/answer", { action }), style);
    };
    const key = [message, offered, undo];
    return { name: "Prompt", text: message, problem, style: "info", key, actions: () => offered.map(choice) };
  }

  #mark({ id }) {
    const actions = () => {
      const text = el("input", { placeholder: "What happened", "aria-label": "What happened", maxLength: 10000 });
      const mark = () => once(this.#actions, () => command(this.link, "/mark", { text: text.value }));
      return form(mark, text, el("button.primary", "Mark the event now"));
    };
    return { name: "Mark", text: "The plan's delays count from your mark.", style: "info", key: id, actions };
  }

  #button(text, task, style) {
    return button(text, () => once(this.#actions, task), style);
  }
}

function idle() {
  const inSetup = location.hash === "#setup";
  const actions = () => !inSetup && el("a.button.third", { href: "#setup" }, "Start a run…");
  return { name: "Idle", text: "No run is under way.", key: inSetup, actions };
}

function countdown(link) {
  const due_s = link.status?.state === "running" ? link.status.run?.next_cycle_s : null;
  if (due_s == null) return "";
  const left_s = due_s - link.now_s;
  return left_s >= 0 ? `Next cycle in ${duration(left_s)}.` : `The next cycle was due ${duration(-left_s)} ago.`;
}

function tokenForm(link) {
  const input = el("input", {
    type: "password",
    placeholder: "Token",
    "aria-label": "Token",
    required: true,
    autocomplete: "current-password",
    pattern: "\\s*[!-~]+\\s*",
  });
  const use = (token) => {
    useToken(token);
    link.check();
  };
  const onlyWatch = !session.needsToken && button("Only watch", () => use(session.token));
  return form(() => use(input.value.trim()), input, el("button.primary", "Sign in"), onlyWatch);
}
