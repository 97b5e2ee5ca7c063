/** What the parts of the canvas share: its elements, its view, and its focus. */

import { html, svg } from "../../../render/documents/dom.js";
import { Drawing } from "./drawing.js";
import { lackOfRoom, withPart } from "./edits.js";
import { View } from "./view.js";

/** @import { App } from "../types.js" */
/** @import { Part } from "./edits.js" */

export const READ_ONLY =
  "This diagram is built from a system of units, so it is read-only. You can change its parameters.";

/**
 * The id of the node or branch that an event came from.
 * @param {EventTarget | null} target
 */
export function itemAt(target) {
  return (
    (target instanceof Element && target.closest("[data-item]")?.getAttribute("data-item")) || null
  );
}

export class Board {
  isSnapping = true;
  /** While Space is down, a drag pans. It is "used" once one has. @type {"up" | "down" | "used"} */
  space = "up";
  /** @type {(() => void) | null} Abandons the gesture that is under way. */
  cancel = null;
  /** @type {(() => void) | null} Takes it on after a change to the sketch, if it can go on. */
  resume = null;
  /** Says what to do next, during a gesture. */
  hint = html("div", { class: "fg-canvas-hint", "aria-live": "polite" });

  /** @param {App} app */
  constructor(app) {
    this.app = app;
    this.store = app.store;
    this.drawing = new Drawing(app.store);
    const description = "N adds a node, B a branch. Tab moves among them, and Enter edits one.";
    const attributes = {
      class: "fg-canvas",
      role: "application",
      tabindex: 0,
      "aria-label": "Canvas",
      "aria-description": description,
    };
    this.canvas = svg("svg", attributes, this.drawing.element);
    this.view = new View(this.canvas, this.drawing.element);
  }

  /** The id of the item that has the focus. */
  get focused() {
    return itemAt(this.canvas.querySelector(":focus"));
  }

  /** The item that a key acts on: the only one selected, or of several the one with the focus. */
  get current() {
    const { selection } = this.store;
    return selection.size === 1 ? [...selection][0] : this.focused;
  }

  /** @param {string | null} id With null, the canvas itself. */
  focus(id) {
    ((id && this.drawing.elementOf(id)) || this.canvas).focus({ preventScroll: true });
  }

  /** @param {Iterable<string>} ids */
  select(ids) {
    const selection = new Set(ids);
    const old = this.store.selection;
    if (selection.size !== old.size || [...selection].some((id) => !old.has(id)))
      this.store.set("selection", selection);
  }

  /** @param {string} id */
  reveal(id) {
    const place = this.drawing.placeOf(id);
    if (place) this.view.reveal(place);
  }

  fit() {
    this.view.fit(this.store.sketch.nodes.length ? this.drawing.layout.bounds : null);
  }

  /** Whether the diagram can be changed. If not, the user is told why. */
  mayEdit() {
    if (this.store.sketch.equipment) this.app.tell(READ_ONLY);
    return !this.store.sketch.equipment;
  }

  /**
   * Add a part to the sketch, and say whether it could be. If not, the user is told why.
   * @param {Part} part
   * @param {unknown} [gesture]
   */
  add(part, gesture = null) {
    if (!this.mayEdit()) return false;
    const reason = lackOfRoom(this.store.sketch, part);
    if (reason) this.app.tell(reason, "error");
    else this.store.replace(withPart(this.store.sketch, part), gesture);
    return !reason;
  }
}
