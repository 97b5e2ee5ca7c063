/** The field for a branch's line, with a chip for each kind. The text box and the details share it. */

import { html } from "../../../render/documents/dom.js";
import { lawFamilies } from "./families.js";
import { isLaw, KINDS, kindOf, likelyKind, lineOf, readLine, setLine } from "./line.js";

/** @import { App, SketchBranch } from "../types.js" */
/** @import { Kind } from "./line.js" */

const KIND_NAMES = { gain: "Gain", rate: "Rate", law: "Law", prob: "Probability + law" };
const EXAMPLES = {
  gain: "K/(s + 1)",
  rate: "2*lambda",
  law: "Weibull(2, 8)",
  prob: "0.3, Weibull(2, 8)",
};

export class BranchLine {
  /** @type {Kind} The kind of text that has no keyword. */
  #chosen;
  /** The user has asked for a gain, so even `Weibull(2, 8)` is one. */
  #insists = false;
  #isChanged = false;
  #app;
  #id;
  #onChange;

  /**
   * @param {App} app
   * @param {SketchBranch} branch
   * @param {string} label The field's name for screen readers.
   * @param {(isPicked: boolean) => void} onChange Follows each letter, and each pick of a chip.
   */
  constructor(app, branch, label, onChange) {
    this.#app = app;
    this.#id = branch.id;
    this.#chosen = likelyKind(app.store.sketch, branch);
    this.#onChange = onChange;
    this.input = html("input", {
      type: "text",
      "aria-label": label,
      autocomplete: "off",
      autocapitalize: "off",
      spellcheck: "false",
      oninput: () => this.#changed(false),
      onkeydown: (event) => this.#stepKind(event),
    });
    this.prefix = html("span", { class: "fg-line-kind", "aria-hidden": "true" });
    this.field = html("div", { class: "fg-line" }, this.prefix, this.input);
    this.buttons = KINDS.map((kind) =>
      html(
        "button",
        // A click on a chip leaves the caret in the text.
        {
          type: "button",
          onmousedown: (event) => event.preventDefault(),
          onclick: () => this.pick(kind),
        },
        KIND_NAMES[kind],
      ),
    );
    this.chips = html(
      "div",
      { class: "fg-chips", role: "group", "aria-label": "Kind of branch" },
      ...this.buttons,
    );
    this.show(branch);
    lawFamilies(app).loaded.then(() => this.#mark());
  }

  /** @param {SketchBranch} branch */
  show(branch) {
    this.#chosen = kindOf(branch) ?? this.#chosen;
    this.#insists = isLaw(branch.gain ?? "", lawFamilies(this.#app).names);
    this.#isChanged = false;
    this.input.value = lineOf(branch);
    this.#mark();
  }

  read() {
    const { names } = lawFamilies(this.#app);
    return readLine(this.input.value, this.#chosen, (text) => !this.#insists && isLaw(text, names));
  }

  /** @param {Kind} kind */
  pick(kind) {
    const { kind: old, fields } = this.read();
    const needsProb = kind === "prob" && old === "law" && Boolean(fields.law);
    if (kind !== old) {
      if (fields.prob === "1" && fields.law) fields.prob = "";
      // Keywords would overrule the chip, so they go.
      const values = /** @type {Kind[]} */ (["gain", "rate", "prob", "law"]).map(
        (name) => fields[name],
      );
      const extras = Object.entries(fields).filter(([name]) => !(name in KIND_NAMES));
      const parts = [
        needsProb && "1",
        ...values,
        ...extras.map(([name, value]) => `${name}=${value}`),
      ];
      const text = parts.filter(Boolean).join(", ");
      if (text !== this.input.value) this.input.value = text;
      if (needsProb) this.input.setSelectionRange(0, 1);
    }
    this.#chosen = kind;
    this.#insists = kind === "gain";
    this.#changed(true);
  }

  /**
   * Put the line in the store.
   * @param {unknown} [gesture]
   */
  async commit(gesture) {
    if (!this.#isChanged) return;
    const families = lawFamilies(this.#app);
    // Only Python knows whether a call is a law's.
    if (!families.names.length && /\p{L}{3}\s*\(/u.test(this.input.value)) await families.loaded;
    const { fields } = this.read();
    this.#app.store.edit((draft) => {
      const branch = draft.branches.find(({ id }) => id === this.#id);
      if (branch) setLine(branch, fields);
    }, gesture);
    this.#isChanged = false;
  }

  /** Whether there is something that the store does not have yet. */
  get isChanged() {
    return this.#isChanged;
  }

  /** @param {KeyboardEvent} event */
  #stepKind(event) {
    const step = { ArrowDown: 1, ArrowUp: KINDS.length - 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const before = this.read().kind;
    // A law cannot be a rate, so that chip is passed over.
    for (let i = 1; i <= 2 && this.read().kind === before; i++) {
      this.pick(KINDS[(KINDS.indexOf(before) + i * step) % KINDS.length]);
    }
  }

  /** @param {boolean} isPicked */
  #changed(isPicked) {
    this.#isChanged = true;
    this.#mark();
    this.#onChange(isPicked);
  }

  #mark() {
    const { kind } = this.read();
    this.prefix.textContent = kind === "prob" ? "prob, law" : kind;
    this.input.placeholder = EXAMPLES[kind];
    for (const [i, button] of this.buttons.entries())
      button.setAttribute("aria-pressed", String(KINDS[i] === kind));
  }
}
