/** The panel's sections, and the slots in them that Python fills. A slot is current or stale. */

import { fill, html, icon } from "../../../render/documents/dom.js";
import { showBlock } from "./blocks.js";

/** @import { App } from "../types.js" */
/** @import { Block } from "./blocks.js" */

/** @param {string[]} measures */
const both = (...measures) => measures.flatMap((name) => [`${name}.number`, `${name}.formula`]);

/** @type {Record<string, string[]>} */
const LAYOUT = {
  Notes: ["formulas.notes", "numbers.notes"],
  Gain: ["gain.formula", "gain.number", "gain.notes"],
  "Mean time": [
    ...both("mean", "probability", "conditional_mean", "expected_reward", "expected_cost"),
    "moments.notes",
  ],
  Reliability: ["plot"],
  Variance: both("var"),
  "Long run": [
    ...both("availability", "unavailability", "reward_rate", "cost_rate", "shares"),
    "run.notes",
  ],
  "Up and down periods": both("failure_frequency", "mean_up", "mean_down"),
  Transform: ["lst.formula"],
  "Gains of the branches": ["gains"],
  Paths: ["paths"],
  Loops: ["loops"],
  "Loops that do not touch": ["apart"],
  Determinant: ["delta", "delta.whole"],
  Cofactors: ["cofactors"],
  "Mason's formula": ["rule"],
};
const FOLDED = "flowgraph.folded.";
const SLOW = 600; // milliseconds, after which a section with nothing to show yet says that it is coming

/**
 * @typedef {object} Slot
 * @property {HTMLElement} element
 * @property {string} stream
 * @property {string} shown Its blocks, as JSON.
 * @property {boolean} isAwaited
 */

/**
 * Remember whether a section is folded, or recall it. A browser may forbid both.
 * @param {string} title
 * @param {boolean} [isFolded]
 */
function folded(title, isFolded) {
  try {
    if (isFolded !== undefined) localStorage.setItem(FOLDED + title, String(isFolded));
    return localStorage.getItem(FOLDED + title) === "true";
  } catch {
    return false;
  }
}

export class Sections {
  /** @type {Map<string, Slot>} */
  #slots = new Map();
  /** @type {{element: HTMLElement, slots: Slot[]}[]} */
  #sections = [];
  /** @type {Set<string>} The streams that have been asked, and have not yet said what to expect. */
  #asked = new Set();
  #isSlow = false;
  #timer = 0;

  /**
   * @param {App} app
   * @param {HTMLElement} panel
   */
  constructor(app, panel) {
    this.app = app;
    this.panel = panel;
    for (const [title, names] of Object.entries(LAYOUT)) {
      const slots = names.map((name) => this.#newSlot(name));
      const heading = html("h2", { class: "fg-heading" }, title);
      const summary = html(
        "summary",
        {},
        icon("M9 6l6 6-6 6"),
        heading,
        html("span", { class: "fg-count" }),
      );
      const element = html(
        "details",
        { class: "fg-section", open: !folded(title), hidden: true },
        summary,
      );
      element.addEventListener("toggle", () => folded(title, !element.open));
      element.append(...slots.map((slot) => slot.element));
      this.#sections.push({ element, slots });
      panel.append(element);
    }
  }

  /** @param {string} name */
  #newSlot(name) {
    const slot = {
      element: html("div", { class: "fg-slot", "data-slot": name }),
      stream: "",
      shown: "[]",
      isAwaited: false,
    };
    this.#slots.set(name, slot);
    return slot;
  }

  /** @param {string} stream */
  #of(stream) {
    return [...this.#slots.values()].filter((slot) => slot.stream === stream);
  }

  /**
   * The model has changed, and new answers are on their way.
   * @param {string} stream
   */
  outdate(stream) {
    this.#asked.add(stream);
    for (const slot of this.#of(stream)) this.#mark(slot, true, true);
    this.#isSlow = false;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#isSlow = true;
      this.#refresh();
    }, SLOW);
    this.#refresh();
  }

  /**
   * These slots will be filled, and the stream's others no longer apply.
   * @param {string} stream
   * @param {string[]} names
   */
  expect(stream, names) {
    this.#asked.delete(stream);
    for (const [name, slot] of this.#slots) {
      if (names.includes(name)) {
        slot.stream = stream;
        this.#mark(slot, true, true);
      } else if (slot.stream === stream) {
        this.#show(slot, []);
        this.#mark(slot, false, false);
        slot.stream = "";
      }
    }
    this.#refresh();
  }

  /**
   * No answers are coming, so the old ones stay stale.
   * @param {string} stream
   */
  rest(stream) {
    this.#asked.delete(stream);
    for (const slot of this.#of(stream))
      this.#mark(slot, slot.element.hasAttribute("data-stale"), false);
    this.#refresh();
  }

  /**
   * @param {string} stream
   * @param {string} name
   * @param {Block[]} blocks
   * @param {boolean} isCurrent
   */
  fill(stream, name, blocks, isCurrent) {
    const slot = this.#slots.get(name);
    if (!slot) return;
    slot.stream = stream;
    this.#show(slot, blocks);
    this.#mark(slot, !isCurrent, !isCurrent);
    this.#refresh();
  }

  /** The answers of another file are of no use, even as stale ones. */
  dropStale() {
    for (const slot of this.#slots.values())
      if (slot.element.hasAttribute("data-stale")) this.#show(slot, []);
    this.#refresh();
  }

  /**
   * @param {Slot} slot
   * @param {Block[]} blocks
   */
  #show(slot, blocks) {
    const shown = JSON.stringify(blocks);
    if (shown === slot.shown) return; // so the focus and the pointer stay where they are
    slot.shown = shown;
    slot.element.replaceChildren(...blocks.flatMap((block) => showBlock(this.app, block) ?? []));
    slot.element.dataset.count = blocks.find((block) => block.kind === "count")?.text ?? "";
  }

  /**
   * @param {Slot} slot
   * @param {boolean} isStale
   * @param {boolean} isAwaited
   */
  #mark(slot, isStale, isAwaited) {
    slot.isAwaited = isAwaited;
    fill(slot.element, { "data-stale": isStale, "aria-busy": isAwaited && "true" });
  }

  #refresh() {
    for (const { element, slots } of this.#sections) {
      const shown = slots.filter((slot) => slot.element.hasChildNodes());
      const isWorking = this.#isSlow && slots.some((slot) => slot.isAwaited);
      const isStale = shown.some((slot) => slot.element.hasAttribute("data-stale"));
      fill(element, {
        hidden: !shown.length && !isWorking,
        "data-working": isWorking,
        "data-old": isStale,
      });
      element.querySelector(".fg-count")?.replaceChildren(slots[0].element.dataset.count ?? "");
    }
    const isBusy = this.#asked.size > 0 || [...this.#slots.values()].some((slot) => slot.isAwaited);
    fill(this.panel, { "aria-busy": String(isBusy) });
  }
}
