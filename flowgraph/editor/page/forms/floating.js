/** Keeping a card that floats over the canvas out of the way of the pointer. */

import { isTyping } from "../../../render/documents/dom.js";

/** @import { App } from "../types.js" */

/** @typedef {{left: number, right: number, top: number, bottom: number}} Rect In client coordinates. */

const STILL = 8; // pixels that the pointer may stray within a double-click

/**
 * @param {Rect} a
 * @param {Rect} b
 */
function overlaps(a, b) {
  return a.left <= b.right && b.left <= a.right && a.top <= b.bottom && b.top <= a.bottom;
}

/**
 * Put a card in the corner, top or bottom, where it covers least.
 * @param {HTMLElement} card
 * @param {HTMLElement} stage
 * @param {[Rect | null, number][]} [weighted] What else to keep clear of. A node or a branch counts 1.
 */
export function takeFreeCorner(card, stage, weighted = []) {
  const drawn = stage.querySelectorAll(".fg-canvas [data-item]");
  /** @type {[Rect | null, number][]} */
  const items = Array.from(drawn, (item) => [item.getBoundingClientRect(), 1]);
  const costs = ["top", "bottom"].map((corner) => {
    card.dataset.corner = corner;
    const box = card.getBoundingClientRect();
    const covered = [...items, ...weighted].filter(([rect]) => rect && overlaps(rect, box));
    return covered.reduce((sum, [, weight]) => sum + weight, 0);
  });
  card.dataset.corner = costs[1] < costs[0] ? "bottom" : "top";
}

/**
 * Have a card follow the store, but never in the middle of a gesture on the canvas. If it comes up
 * under the pointer, it lets clicks through until the pointer moves.
 * @param {App} app
 * @param {HTMLElement} stage
 * @param {HTMLElement} card
 * @param {(pointer: Rect | null) => void} update It is told where the canvas was last pressed, if the
 *   pointer is still there.
 * @returns {() => void} Asks for an update.
 */
export function floatOver({ root, store }, stage, card, update) {
  let isPressed = false;
  /** @type {Rect | null} */
  let pointer = null;

  function refresh() {
    if (isPressed) return;
    update(pointer);
    card.classList.toggle(
      "fg-shy",
      pointer !== null && overlaps(pointer, card.getBoundingClientRect()),
    );
  }

  /** @param {PointerEvent} event */
  const around = ({ clientX: x, clientY: y }) => ({
    left: x - STILL,
    right: x + STILL,
    top: y - STILL,
    bottom: y + STILL,
  });

  /** @param {PointerEvent} event */
  function onPointer(event) {
    const isOnCard = event.target instanceof Element && event.target.closest(".fg-card");
    if (
      event.type === "pointerdown" &&
      !isOnCard &&
      stage.contains(/** @type {Node} */ (event.target))
    ) {
      isPressed = true;
    } else if (isPressed && (event.type !== "pointermove" || event.buttons === 0)) {
      isPressed = false;
      pointer = event.pointerType === "touch" ? null : around(event);
      refresh();
    } else if (pointer && !overlaps(pointer, around(event))) {
      pointer = null;
      card.classList.remove("fg-shy");
    }
    card.classList.toggle("fg-aside", isPressed);
  }

  for (const type of /** @type {const} */ ([
    "pointerdown",
    "pointermove",
    "pointerup",
    "pointercancel",
  ])) {
    root.addEventListener(type, onPointer, { capture: true });
  }
  for (const topic of /** @type {const} */ (["selection", "sketch", "picture"]))
    store.on(topic, refresh);
  return refresh;
}

/**
 * The drawing of a node or a branch.
 * @param {HTMLElement} stage
 * @param {string} id
 */
export function elementOf(stage, id) {
  return /** @type {SVGElement | null} */ (
    stage.querySelector(`.fg-canvas [data-item="${CSS.escape(id)}"][aria-label]`)
  );
}

/**
 * Give the focus back to an item, or else to the canvas itself.
 * @param {HTMLElement} stage
 */
export function focusCanvas(stage, id = "") {
  const canvas = /** @type {SVGElement | null} */ (stage.querySelector(".fg-canvas"));
  (elementOf(stage, id) ?? canvas)?.focus({ preventScroll: true });
}

/**
 * Bring the whole drawing into view, as the key F does.
 * @param {HTMLElement} stage
 */
export function fitCanvas(stage) {
  stage.querySelector(".fg-canvas")?.dispatchEvent(new KeyboardEvent("keydown", { key: "f" }));
}

/**
 * Whether a letter was pressed on the stage, and not as text.
 * @param {KeyboardEvent} event
 * @param {string} letter
 * @param {HTMLElement} stage
 */
export function isShortcut(event, letter, stage) {
  if (event.ctrlKey || event.metaKey || event.altKey || isTyping(event)) return false;
  return event.key.toLowerCase() === letter && stage.contains(/** @type {Node} */ (event.target));
}
