/** The focus: it selects, it points, and Tab takes it from item to item. */

import { itemAt } from "./board.js";

/** @import { Sketch } from "../types.js" */
/** @import { Board } from "./board.js" */

/**
 * Each node, followed by the branches that leave it.
 * @param {Sketch} sketch
 */
function tabOrder({ nodes, branches }) {
  return nodes.flatMap(({ id }) => [
    id,
    ...branches.filter((branch) => branch.from === id).map((branch) => branch.id),
  ]);
}

/** @param {Board} board */
export function followFocus(board) {
  const { canvas, store } = board;
  /** @param {string | null} id */
  const point = (id) => id === store.pointed || store.set("pointed", id);
  canvas.addEventListener("focusin", ({ target }) => {
    const id = itemAt(target);
    if (id && !store.selection.has(id)) board.select([id]);
    point(id);
  });
  canvas.addEventListener("focusout", ({ relatedTarget }) => itemAt(relatedTarget) || point(null));
  canvas.addEventListener(
    "pointerover",
    ({ target }) => board.cancel || point(itemAt(target) ?? board.focused),
  );
  canvas.addEventListener("pointerleave", () => point(board.focused));
  store.on("sketch", () => store.pointed && !board.drawing.elementOf(store.pointed) && point(null));
  // A problem among the results, or a step of a reduction, can select what is out of sight.
  store.on("selection", () => {
    const place = store.selection.size === 1 && board.drawing.placeOf(board.current ?? "");
    if (place && !canvas.matches(":focus-within, :hover") && !board.view.isInSight(place))
      board.view.reveal(place);
  });
  listenToTabs(board);
}

/**
 * Tab selects the next item alone, but for those that Space has pinned. Past either end it leaves
 * the canvas.
 * @param {Board} board
 */
function listenToTabs(board) {
  const { canvas, store } = board;
  /** @type {Set<string>} */
  let pinned = new Set();
  store.on("selection", () => {
    pinned = new Set([...pinned].filter((id) => store.selection.has(id)));
  });
  /** @param {Board["space"]} state */
  const setSpace = (state) => {
    board.space = state;
    canvas.classList.toggle("fg-grabbing", state !== "up");
  };

  /** @param {KeyboardEvent} event */
  const onTab = (event) => {
    const order = tabOrder(store.sketch);
    const step = order.indexOf(board.focused ?? "") + (event.shiftKey ? -1 : 1);
    const next = order[{ Home: 0, End: order.length - 1 }[event.key] ?? step];
    if (!next) return;
    event.preventDefault();
    board.select([...pinned, next]);
    board.focus(next);
    board.reveal(next);
  };
  /** @param {string} id */
  const pin = (id) => {
    if (!pinned.delete(id)) pinned.add(id);
    board.app.tell(
      pinned.has(id)
        ? "This stays selected. Tab to the next one."
        : "This no longer stays selected.",
    );
  };

  canvas.addEventListener("keydown", (event) => {
    if (["Tab", "Home", "End"].includes(event.key)) onTab(event);
    if (event.key !== " ") return;
    event.preventDefault();
    if (!event.repeat) setSpace("down");
  });
  canvas.addEventListener("keyup", ({ key }) => {
    if (key !== " ") return;
    if (board.space === "down" && board.focused) pin(board.focused);
    setSpace("up");
  });
  canvas.addEventListener("focusout", () => setSpace("up"));
}
