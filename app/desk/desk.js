// The labeling desk: its frame, and what each answer does.

import { Examples } from "./class_examples.js";
import { clientFor } from "./client.js";
import { button, el, fill, loadStyles, shortNumber } from "./dom.js";
import { Drafts } from "./drafts.js";
import { Grid } from "./grid.js";
import { helpPanel } from "./help.js";
import { History } from "./history.js";
import { HeldKeys, refuseDoubleClicks } from "./key_guards.js";
import { routeKeys } from "./key_router.js";
import { ENTER, keyOf } from "./keymap.js";
import { pickerFor, valueName } from "./pickers.js";
import { dismissConnectionDialog, SaveStatus } from "./save_status.js";
import { SingleInput } from "./single_input.js";

const MODES = { single: SingleInput, grid: Grid, history: History };
const TABS = { single: "One by one", grid: "Grid", history: "History" };
const BLIND_KEY = "certpri/blind";
const UNNAMED = { skip: "skipped", unusable: "unusable", wrong: "wrong" };
const FLASH_MS = 700;

export async function mount(root, data) {
  await loadStyles(root, "views.css", "controls.css", "desk.css");
  const desk = new Desk(data);
  root.append(desk.node);
  desk.open(data.chosen ? "grid" : "single");
  document.activeElement?.blur(); // the link that led here would take Enter
  return () => desk.close();
}

class Desk {
  #blind = sessionStorage.getItem(BLIND_KEY) === "true";
  #leadsBlind = false;
  #closing = new AbortController();
  #tabs = el("nav", { "aria-label": "Views of the desk" });
  #status = new SaveStatus();
  #body = el("div", { class: "body" });
  #said = el("p", { class: "said", "aria-live": "polite" });
  #enter = el("div", { class: "enter" });
  #guidelines = el("p", { class: "guidelines", dir: "auto", tabindex: 0 });
  #examples = new Examples(this);
  heldKeys = new HeldKeys(this.#closing.signal);
  drafts = new Drafts();
  #commands = {
    wrong: (event) => this.#answer("wrong", null, event),
    skip: (event) => this.#answer("skip", null, event),
    unusable: (event) => this.#answer("unusable", null, event),
    undo: () => this.#undo(),
    note: () => this.drafts.field.focus(),
    zoom: () => this.mode.zoom(),
    blind: () => this.#toggleBlind(),
    single: () => this.open("single"),
    grid: () => this.open("grid"),
    history: () => this.open("history"),
    rest: () => this.mode.selectAll?.(),
    page: () => this.mode.turn?.(),
    help: () => (this.help.hidden = !this.help.hidden),
  };

  constructor(data) {
    const { scheme } = data;
    Object.assign(this, { scheme, selection: data.chosen, client: clientFor(data) });
    if (!scheme.takes_wrong) delete this.#commands.wrong;
    this.picker = pickerFor(scheme, {
      choose: (value, event) => this.#answer("label", value, event),
      point: (value) => this.#examples.show(value),
      edited: (value) => this.drafts.keepSet(value),
      changed: () => this.#showEnter(),
      warn: (text) => this.warn(text),
    });
    this.help = helpPanel(this.picker.keys, (name) => name in this.#commands, scheme.audit);
    const unknown = `Wrong, ${scheme.picker === "numbers" ? "value" : "class"} unknown`;
    const buttons = (kind, labels) =>
      el(
        "div",
        { class: kind },
        Object.entries(labels).map(
          ([name, text]) => this.#commands[name] && this.button(text, name),
        ),
      );
    const answers = { skip: "Skip", unusable: "Unusable", undo: "Undo", wrong: unknown };
    const blind = scheme.audit ? "Hide given labels" : "Hide predictions";
    const tools = buttons("tools", { zoom: "Zoom", blind, help: "Keys" });
    const actions = buttons("actions", answers);
    const entry = [this.#enter, this.picker.node, actions, this.drafts.field];
    // Messages take their room from the input, so that no button moves under the pointer.
    const messages = [this.#status.banner, this.#said];
    const onfocus = ({ target }) =>
      this.#enter.contains(target) || setTimeout(() => this.#showEnter());
    this.node = el(
      "section",
      { class: "desk", onfocusin: onfocus, onfocusout: onfocus },
      el("header", {}, this.#tabs, this.#status.count, this.#status.state),
      el("div", { class: "work" }, this.#body, messages, this.#guidelines, tools),
      el("aside", {}, el("div", { class: "entry" }, entry), this.#examples.node),
      this.help,
    );
    this.blindButton = tools.children[1];
    this.wrongButton = scheme.takes_wrong ? actions.lastElementChild : null;
    this.client.attach(this.#onReply);
    dismissConnectionDialog(this.#closing.signal);
    routeKeys(this, this.#closing.signal);
    refuseDoubleClicks(this.node, () => this.warn("Ignored: the second click of a double click."));
  }

  close() {
    this.#closing.abort();
    this.client.detach(this.#onReply);
  }

  open(name) {
    if (name === this.modeName) return;
    [this.modeName, this.mode] = [name, new MODES[name](this)];
    const tab = ([target, label]) =>
      this.button(label, target, { "aria-pressed": String(target === name) });
    fill(this.#tabs, Object.entries(TABS).map(tab));
    fill(this.#body, this.mode.node);
    this.client.want(this.mode.ahead, this.selection);
    this.picker.clear();
    this.showChoice();
    this.#onReply();
  }

  name = (value) => valueName(this.scheme, value);
  predictionOf = (hint) => valueName(this.scheme, hint.predicted, shortNumber);
  describe = ({ kind, value }) => UNNAMED[kind] ?? this.name(value);
  hintOf = (card) => (this.#isBlind ? null : (card?.hint ?? null));
  command = (name) => this.#commands[name] ?? (() => this.warn("This run does not use that key."));
  button = (label, name, looks) => button(label, keyOf(name), this.command(name), looks);

  leaveNote = () => {
    this.drafts.field.blur();
    if (this.picker.typing) this.picker.focus();
  };

  // The button that Tab has reached, which Enter then presses.
  get focusedButton() {
    const focused = this.node?.getRootNode().activeElement;
    return focused?.matches("button:not(.agree)") ? focused : null;
  }

  get #isBlind() {
    return this.#blind || Boolean(this.client.policy?.blind);
  }

  say(text) {
    this.#said.classList.remove("warning");
    fill(this.#said, text);
  }

  // Says why a key was ignored. The frame flashes too, since the labeler is looking at the input.
  warn(text) {
    this.say(text);
    this.#said.classList.add("warning");
    this.#body.animate({ outlineColor: ["var(--st-orange-color)", "transparent"] }, FLASH_MS);
  }

  refuse(text) {
    this.warn(text);
    return [];
  }

  tooQuick() {
    return this.refuse("Too quick: that came before anyone could see this input. It was ignored.");
  }

  // Offers the answers that suit the input on show, or the chosen tiles.
  showChoice() {
    const chosen = this.mode.chosen();
    const hints = chosen.map(({ card }) => this.hintOf(card));
    const hint = chosen.length === 1 ? hints[0] : null;
    const drafts = chosen.map(({ card }) => this.drafts.of(card));
    const starts = chosen.map(
      (one, i) => drafts[i].value ?? one.answer?.value ?? hints[i]?.predicted,
    );
    this.drafts.choose(chosen.map(({ card }) => card));
    const same = new Set(starts.map(String)).size === 1;
    const edited = ({ value }, i) => value && String(value) !== String(hints[i]?.predicted);
    if (!same && this.scheme.picker === "set" && drafts.some(edited))
      this.say("A set that you changed is saved only when its tile is chosen alone.");
    this.picker.show({ hint, start: same ? starts[0] : null, mixed: !same });
    this.#showEnter();
    if (!this.picker.typing)
      this.#examples.show(this.scheme.picker === "class" ? (hint?.predicted ?? null) : null);
    this.blindButton.ariaPressed = this.#isBlind;
    if (this.wrongButton) this.wrongButton.disabled = hints.includes(null);
  }

  // What Enter does now. The green button always shows it.
  onEnter() {
    const chosen = this.mode.chosen();
    const hints = chosen.map(({ card }) => this.hintOf(card));
    const action = (event) => this.#answer("label", undefined, event);
    const { focusedButton } = this;
    if (this.drafts.writing) return { label: "Leave the note", action: this.leaveNote };
    if (focusedButton) {
      const label = `Press “${focusedButton.querySelector("bdi").textContent}”`;
      return { label, action: () => focusedButton.click() };
    }
    const entered = (chosen.length || this.picker.typing) && this.picker.onEnter();
    const each = entered?.saves && chosen.length > 1 ? `, for ${chosen.length} inputs` : "";
    if (entered) return { ...entered, label: entered.label + each };
    if (!chosen.length) return { action };
    if (!hints.includes(null)) {
      const what = hints.length > 1 ? `${hints.length} predictions` : this.predictionOf(hints[0]);
      const given = hints.length > 1 ? `${hints.length} given labels` : `the given label: ${what}`;
      return { label: this.scheme.audit ? `Confirm ${given}` : `Agree: ${what}`, action };
    }
    const { answer } = chosen[0].card;
    const said = chosen.length === 1 && answer && !this.#isBlind;
    const [none, hidden] = this.scheme.audit
      ? ["No label was given", "the given label"]
      : [`The model says ${answer}`, "the model's prediction"];
    return { text: said ? `${none}. Give the label.` : `Blind: ${hidden} is hidden.`, action };
  }

  whyEmpty() {
    const { policy, problem, unsent } = this.client;
    if (this.client.deleted) return "There is nothing more to label here.";
    if (problem) return "The next inputs come when the server is back.";
    if (!policy || unsent || policy.held.length) return "Loading…";
    if (policy.archived) return "A lead has archived this run.";
    if (this.selection) return "Every selected input is labeled, or held by someone else.";
    const held = policy.held_by_others;
    if (held)
      return `The last ${held} inputs are held by others. Any that they leave will come here.`;
    return "Finished: nothing is left for you in this run.";
  }

  #showEnter() {
    const { label, text, action } = this.onEnter();
    fill(
      this.#enter,
      label ? button(label, ENTER, action, { class: "agree", title: label }) : text,
    );
  }

  // With no value, each input gets the model's prediction, if that is on show.
  #answer(kind, value, event) {
    const { stillDown } = this.heldKeys;
    if (stillDown) return this.warn(`Ignored: ${stillDown} is still down from your last answer.`);
    if (!this.help.hidden) {
      this.help.hidden = true;
      return this.warn("Ignored: the list of keys covered the input.");
    }
    const targets = this.mode.targets(event);
    const needsHint = value === undefined || kind === "wrong";
    if (needsHint && targets.some(({ card }) => !this.hintOf(card)))
      return this.warn("Not saved: the prediction is hidden here, so give the label yourself.");
    if (kind === "skip" && targets.some(({ corrects }) => corrects && corrects.kind !== "skip"))
      return this.warn("Not saved: an answered input cannot be skipped. Undo or correct it.");
    if (!targets.length) return;
    const entries = targets.map((target) => {
      const hint = this.hintOf(target.card);
      const note = this.drafts.of(target.card).note || null;
      const given = value === undefined ? hint.predicted : value;
      return { ...target, kind, value: given, note, blind: !hint };
    });
    this.drafts.saved(entries);
    this.focusedButton?.blur();
    this.heldKeys.answered();
    this.client.act(entries);
    this.picker.clear();
    this.mode.answered(entries);
    this.say(["Last answer: ", this.#summary(entries)]);
    this.#status.show(this.client);
  }

  #undo() {
    const entries = this.client.undo();
    if (!entries.length)
      return this.say("Nothing more to undo here. Older answers are in the history.");
    this.drafts.undone(entries);
    const [{ corrects, card, value }] = entries;
    // The single view has room for one input, and no way to leave an older answer standing.
    if (this.modeName === "single" && (corrects || entries.length > 1))
      this.open(entries.length > 1 ? "grid" : "history");
    this.picker.clear();
    this.mode.undone(entries);
    this.showChoice();
    const typed =
      entries.length === 1 && value != null && String(value) !== String(card.hint?.predicted);
    if (typed) this.picker.restore?.(value);
    const back = corrects && entries.length === 1 && `. It is ${this.describe(corrects)} again.`;
    this.say(["Undone: ", this.#summary(entries), back]);
    this.#status.show(this.client);
  }

  #summary(entries) {
    const answers = new Set(entries.map(this.describe));
    const what = answers.size === 1 ? [...answers][0] : "the labels shown";
    return el("bdi", {}, entries.length > 1 ? `${what}, on ${entries.length} inputs` : what);
  }

  #toggleBlind() {
    if (this.client.policy?.blind) return this.say("This run is blind, or is comparing versions.");
    sessionStorage.setItem(BLIND_KEY, (this.#blind = !this.#blind));
    this.showChoice();
    this.mode.draw(true);
  }

  #onReply = () => {
    const { policy } = this.client;
    this.mode.draw(false);
    if (policy && policy.blind !== this.#leadsBlind) {
      this.#leadsBlind = policy.blind;
      this.showChoice();
    }
    if (policy && this.#guidelines.textContent !== policy.guidelines)
      fill(this.#guidelines, policy.guidelines);
    this.#status.show(this.client);
  };
}
