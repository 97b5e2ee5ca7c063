/** The card that shows the selected node or branch. */

import { html } from "../../../render/documents/dom.js";
import { showProblems } from "./fields.js";
import { elementOf, floatOver, focusCanvas, isShortcut, takeFreeCorner } from "./floating.js";
import { formFor } from "./item_forms.js";

/** @import { App } from "../types.js" */
/** @import { Rect } from "./floating.js" */
/** @import { ItemForm } from "./item_forms.js" */

/**
 * @param {App} app
 * @param {HTMLElement} stage
 */
export function mountDetails(app, stage) {
  const { store } = app;
  const problems = html("div", { class: "fg-problems" });
  const card = html("section", {
    class: "fg-card fg-details",
    "aria-label": "Details",
    hidden: true,
  });
  stage.append(card);
  let shownId = "";
  /** @type {ItemForm | undefined} */
  let form;

  floatOver(app, stage, card, (pointer) => {
    const [id = ""] = store.selection.size === 1 && !store.sketch.equipment ? store.selection : [];
    if (id !== shownId) {
      shownId = id;
      // A field commits as it loses the focus, which must not happen while it is being removed.
      card.querySelector("input:focus")?.dispatchEvent(new Event("blur"));
      form = formFor(app, id);
      card.replaceChildren(...(form?.parts ?? []), problems);
    }
    card.hidden = !form;
    if (!form) return;
    form.show();
    showProblems(
      problems,
      store.picture.problems.filter(({ at }) => at.includes(id)),
    );
    if (!card.matches(":focus-within") && (pointer || !card.matches(":hover")))
      moveAside(card, stage, id, pointer);
  });

  // On the canvas, Tab moves the selection, so the card needs a key of its own.
  app.root.addEventListener("keydown", (event) => {
    if (event.key === "Escape" && card.contains(/** @type {Node} */ (event.target)))
      focusCanvas(stage, shownId);
    if (card.hidden || !isShortcut(event, "d", stage)) return;
    event.preventDefault();
    card.querySelector("input")?.focus();
  });
}

/**
 * Take the corner on the right that covers least. The row in which the user is drawing counts most.
 * @param {HTMLElement} card
 * @param {HTMLElement} stage
 * @param {string} id
 * @param {Rect | null} pointer
 */
function moveAside(card, stage, id, pointer) {
  const own = elementOf(stage, id)?.getBoundingClientRect() ?? pointer;
  const row = own && { top: own.top, bottom: own.bottom, left: own.left, right: Infinity };
  takeFreeCorner(card, stage, [
    [pointer, 1000],
    [own, 100],
    [row, 3],
  ]);
}
