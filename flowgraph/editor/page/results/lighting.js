/** A term lights its branches on the canvas, and a branch marks the terms that hold it. */

/** @import { Store } from "../store.js" */

/** @type {WeakMap<Element, string[]>} */
const IDS = new WeakMap();

/**
 * Make an element a term, if it stands for any nodes or branches.
 * @param {HTMLElement} element
 * @param {string[]} [ids]
 */
export function lights(element, ids = []) {
  if (!ids.length) return element;
  IDS.set(element, ids);
  element.classList.add("fg-term");
  element.tabIndex = 0;
  return element;
}

/**
 * @param {Store} store
 * @param {HTMLElement} panel
 */
export function mountLighting(store, panel) {
  /** @type {Record<"pointer" | "focus", Element | null>} */
  const terms = { pointer: null, focus: null };
  /** @type {Element | null} */
  let lit = null;

  /** @param {Element | null} term */
  const light = (term) => {
    if (term === lit) return;
    lit = term;
    store.set("lit", new Set(term ? IDS.get(term) : []));
  };
  /**
   * Whichever moved last decides, and the other takes over when that one leaves.
   * @param {"pointer" | "focus"} by
   * @param {EventTarget | null} target
   */
  const move = (by, target) => {
    terms[by] = target instanceof Element ? target.closest(".fg-term") : null;
    light([terms[by], terms.pointer, terms.focus].find((term) => term?.isConnected) ?? null);
  };
  panel.addEventListener("pointerover", (event) => move("pointer", event.target));
  panel.addEventListener("pointerleave", () => move("pointer", null));
  panel.addEventListener("focusin", (event) => move("focus", event.target));
  panel.addEventListener("focusout", () => move("focus", null));

  const mark = () => {
    for (const term of panel.querySelectorAll(".fg-term")) {
      term.toggleAttribute(
        "data-marked",
        store.pointed !== null && !!IDS.get(term)?.includes(store.pointed),
      );
    }
  };
  store.on("pointed", mark);
  // A term that is replaced gets no event for the pointer or the focus leaving it.
  new MutationObserver(() => {
    if (lit && !lit.isConnected) light(null);
    if (store.pointed !== null) mark();
  }).observe(panel, { childList: true, subtree: true });
}
