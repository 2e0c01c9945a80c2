// The labeling desk: its frame, its keys, and what each answer does.

import { button, el, fill, styled } from "./dom.js";
import { Grid } from "./grid.js";
import { helpPanel } from "./help.js";
import { History } from "./history.js";
import { linkFor } from "./link.js";
import { pickerFor, valueName } from "./pickers.js";
import { Single } from "./single.js";

const MODES = { single: Single, grid: Grid, history: History };
const BLIND_KEY = "certpri/blind";

export async function mount(root, data) {
  await styled(root, "views.css", "desk.css");
  const desk = new Desk(data);
  root.append(desk.node);
  desk.open(data.chosen ? "grid" : "single");
  return () => desk.close();
}

class Desk {
  #blind = sessionStorage.getItem(BLIND_KEY) === "true";
  #help;
  #tabs = el("nav");
  #count = el("span", { class: "count" });
  #status = el("span", { class: "status", role: "status" });
  #banner = el("p", { class: "banner", role: "alert" });
  #body = el("div", { class: "body" });
  #said = el("p", { class: "said", "aria-live": "polite" });
  #suggestion = el("div", { class: "suggestion" });
  #guidelines = el("p", { class: "guidelines", dir: "auto" });
  #note = el("input", {
    placeholder: "Note (N), saved with your answer",
    "aria-label": "Note",
    maxlength: 20000,
    dir: "auto",
    onkeydown: (event) => {
      if (event.key !== "Enter" || event.isComposing) return;
      this.#note.blur();
      this.picker.resume?.();
    },
  });
  #commands = {
    a: (event) => this.#answer("label", undefined, event),
    s: (event) => this.#answer("skip", null, event),
    x: (event) => this.#answer("unusable", null, event),
    u: () => this.#undo(),
    n: () => this.#note.focus(),
    b: () => this.#toggleBlind(),
    g: () => this.open(this.modeName === "grid" ? "single" : "grid"),
    h: () => this.open(this.modeName === "history" ? "single" : "history"),
    "?": () => (this.#help.hidden = !this.#help.hidden),
  };

  constructor(data) {
    Object.assign(this, { scheme: data.scheme, chosen: data.chosen, link: linkFor(data) });
    this.picker = pickerFor(data.scheme, (value, event) => this.#answer("label", value, event));
    this.#help = helpPanel(this.picker.keys);
    const command = (label, key) => button(label, key.toUpperCase(), this.#commands[key]);
    const actions = el(
      "div",
      { class: "actions" },
      [command("Skip", "s"), command("Unusable", "x"), command("Undo", "u")],
      [button("Zoom", "Z", () => this.mode.zoom()), command("Blind", "b"), command("Keys", "?")],
    );
    this.node = el(
      "section",
      // Streamlit cannot see that a field in here has the focus, and would take R and C for its own.
      { class: "desk", onkeydown: (event) => event.stopPropagation() },
      el("header", {}, this.#tabs, this.#count, this.#status),
      this.#banner,
      el("div", { class: "work" }, this.#body, this.#said),
      el("aside", {}, this.#suggestion, this.picker.node, actions, this.#note, this.#guidelines),
      this.#help,
    );
    this.#banner.addEventListener("click", () => {
      this.link.refusals = [];
      this.#showStatus();
    });
    this.link.attach(this.#onReply);
    addEventListener("keydown", this.#onKey, true);
  }

  close() {
    removeEventListener("keydown", this.#onKey, true);
    this.link.detach(this.#onReply);
  }

  open(name) {
    [this.modeName, this.mode] = [name, new MODES[name](this)];
    const tab = (label, key, target) =>
      button(label, key, () => this.open(target), { "aria-pressed": String(target === name) });
    fill(
      this.#tabs,
      tab("One by one", null, "single"),
      tab("Grid", "G", "grid"),
      tab("History", "H", "history"),
    );
    fill(this.#body, this.mode.node);
    this.link.want(this.mode.ahead, this.chosen);
    this.showHint(null);
    this.#onReply();
  }

  name = (value) => valueName(this.scheme, value);
  describe = ({ kind, value }) =>
    ({ skip: "skipped", unusable: "unusable" })[kind] ?? this.name(value);
  hintOf = (card) => (this.#blind || this.link.policy?.blind ? null : (card?.hint ?? null));
  say = (text) => fill(this.#said, text);

  tooQuick() {
    this.say("Too quick: that key came before this input was shown, so it was ignored.");
    return [];
  }

  showHint(card) {
    const hint = this.hintOf(card);
    const agree = (label) => button(label, "A", this.#commands.a, { class: "agree" });
    if (hint) fill(this.#suggestion, agree(`Agree: ${this.name(hint.predicted)}`));
    else if (card || this.#blind || this.link.policy?.blind)
      fill(this.#suggestion, "Blind: the model's prediction is hidden.");
    else fill(this.#suggestion, this.modeName !== "single" && agree("Agree with the model"));
    this.picker.show(hint, this.mode.typing);
  }

  whyEmpty() {
    const { policy, problem, unsent } = this.link;
    if (this.link.deleted) return "There is nothing more to label here.";
    if (problem) return "The next inputs come when the server is back.";
    if (!policy || unsent || policy.held.length) return "Loading…";
    if (policy.archived) return "A lead has archived this run.";
    if (this.chosen) return "Every selected input is labeled, or held by someone else.";
    const held = policy.held_by_others;
    if (held)
      return `The last ${held} inputs are held by others. Any that they leave will come here.`;
    return "Finished: nothing is left for you in this run.";
  }

  // With no value, each input gets the model's prediction, if that is on show.
  #answer(kind, value, event) {
    const note = this.#note.value.trim() || null;
    const targets = this.mode.targets(event);
    if (value === undefined && targets.some(({ card }) => !this.hintOf(card))) {
      return this.say("Not saved: the prediction is hidden here, so give the label yourself.");
    }
    if (kind === "skip" && targets.some(({ corrects }) => corrects && corrects.kind !== "skip")) {
      return this.say("Not saved: an answered input cannot be skipped. Undo or correct it.");
    }
    const entries = targets.map((target) => {
      const hint = this.hintOf(target.card);
      return {
        ...target,
        kind,
        value: value === undefined ? hint.predicted : value,
        note,
        blind: !hint,
      };
    });
    if (!entries.length) return;
    this.#note.value = "";
    this.link.act(entries);
    this.mode.answered(entries);
    const what = entries.length > 1 ? `${entries.length} inputs` : this.describe(entries[0]);
    this.say(["Last answer: ", el("bdi", {}, what)]);
    this.#showStatus();
  }

  #undo() {
    const entries = this.link.undo();
    this.mode.undone(entries);
    this.say(
      entries.length
        ? ["Undone: ", el("bdi", {}, this.describe(entries[0]))]
        : "Nothing more to undo here. Older answers are in the history.",
    );
    this.#showStatus();
  }

  #toggleBlind() {
    if (this.link.policy?.blind) return this.say("The lead has made this run blind.");
    sessionStorage.setItem(BLIND_KEY, (this.#blind = !this.#blind));
    this.showHint(this.mode.focused);
    this.mode.draw(true);
  }

  #leadsBlind = false;

  #onReply = () => {
    const { policy } = this.link;
    this.mode.draw(false);
    if (policy && policy.blind !== this.#leadsBlind) {
      this.#leadsBlind = policy.blind;
      this.showHint(this.mode.focused);
    }
    if (policy && this.#guidelines.textContent !== policy.guidelines)
      fill(this.#guidelines, policy.guidelines);
    this.#showStatus();
  };

  #showStatus() {
    const { problem, unsent, ready, refusals, answered, outbox } = this.link;
    const [state, label] = problem
      ? ["offline", unsent ? `${unsent} not saved` : "Disconnected"]
      : unsent
        ? ["saving", "Saving…"]
        : refusals.length
          ? ["offline", `${refusals.length} refused`]
          : ready
            ? ["saved", "Saved"]
            : ["saving", "Connecting…"];
    this.#status.dataset.state = state;
    fill(this.#status, label);
    if (ready) fill(this.#count, `Your labels: ${answered.toLocaleString()}`);
    const where = outbox.durable ? "in this browser" : "in this tab only, so leave it open,";
    const kept =
      unsent && !this.link.deleted
        ? ` Your unsent answers are kept ${where} and are sent as soon as that is mended.`
        : "";
    fill(
      this.#banner,
      problem
        ? problem + kept
        : refusals.length > 0 && `Not saved: ${refusals.at(-1)} Click to dismiss.`,
    );
  }

  #onKey = (event) => {
    const [target] = event.composedPath();
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    // Some layouts, such as AZERTY and Arabic, put other characters on the digit and letter keys.
    const physical = /^(?:Digit|Key)(.)$/.exec(event.code)?.[1];
    const plain = event.code.startsWith("Digit")
      ? event.shiftKey || /\d/.test(event.key)
      : /^[ -~]+$/.test(event.key);
    const name = ((!plain && physical) || event.key).toLowerCase();
    this.link.touch();
    if (name === "escape") {
      this.#help.hidden = true;
      if (this.node.contains(target)) target.blur();
      return;
    }
    const inField = target.matches?.("input, textarea, select, [role=option], [contenteditable]");
    const isCommand = target.dataset?.numeric !== undefined && name in this.#commands;
    const pressesButton = target.matches?.("button, audio") && (name === "enter" || name === " ");
    if (pressesButton && event.repeat) event.preventDefault();
    if ((inField && !isCommand) || pressesButton) return;
    if (event.repeat && !name.startsWith("arrow")) return event.preventDefault(); // a held key
    if (Object.hasOwn(this.#commands, name)) this.#commands[name](event);
    else if (!this.picker.key(name, event) && !this.mode.key(name)) return;
    event.preventDefault();
    event.stopPropagation();
  };
}
