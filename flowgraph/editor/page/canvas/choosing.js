/** Drawing a branch from the keyboard: its head is chosen by arrows, by Tab, or by name. */

import { newId } from "../store.js";
import { addBranch, currentNode, newBranch, nextPlace } from "./commands.js";
import { newNode, withPart } from "./edits.js";
import { DIRECTIONS } from "./nudges.js";
import { nodeTowards } from "./placing.js";

/** @import { SketchNode } from "../types.js" */
/** @import { Board } from "./board.js" */

/** @param {Board} board */
export function chooseHead(board) {
  if (!board.mayEdit()) return;
  const tail = currentNode(board);
  if (tail) new Choice(board, tail).begin();
  else board.app.tell("Select the node that the branch leaves, with Tab or a click. Then press B.");
}

class Choice {
  #board;
  #tail;
  #head;
  #typed = "";
  #id = newId();
  #listening = new AbortController();

  /**
   * @param {Board} board
   * @param {SketchNode} tail
   */
  constructor(board, tail) {
    this.#board = board;
    this.#tail = tail;
    this.#head = tail;
  }

  begin() {
    const board = this.#board;
    board.select([this.#tail.id]);
    board.focus(this.#tail.id);
    const options = { signal: this.#listening.signal, capture: true };
    board.canvas.addEventListener("keydown", (event) => this.#onKey(event), options);
    board.canvas.addEventListener("focusout", () => this.#end(), options);
    board.cancel = () => this.#end();
    board.resume = () => this.#resume();
    board.canvas.classList.add("fg-choosing");
    this.#show(this.#tail);
  }

  /** The text of the last branch can reach the sketch after the next has been begun. */
  #resume() {
    const { nodes } = this.#board.store.sketch;
    const [tail, head] = [this.#tail, this.#head].map(({ id }) =>
      nodes.find((node) => node.id === id),
    );
    if (!tail) return this.#end();
    this.#tail = tail;
    if (this.#typed) this.#type(this.#typed);
    else this.#show(head ?? tail);
  }

  #end() {
    const board = this.#board;
    this.#listening.abort();
    board.cancel = null;
    board.resume = null;
    board.hint.replaceChildren();
    board.canvas.classList.remove("fg-choosing");
    board.drawing.preview(null);
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const { key } = event;
    const isShortcut = (event.ctrlKey && !event.altKey) || event.metaKey; // AltGr is Ctrl with Alt
    if (isShortcut || key === "Escape") return;
    event.preventDefault();
    event.stopPropagation();
    const { nodes } = this.#board.store.sketch;
    if (key === "Enter") this.#commit();
    else if (key === "Tab")
      this.#show(nodes.at((nodes.indexOf(this.#head) + (event.shiftKey ? -1 : 1)) % nodes.length));
    else if (key in DIRECTIONS) this.#show(nodeTowards(nodes, this.#head, DIRECTIONS[key]));
    else if (key === "Backspace") this.#type(this.#typed.slice(0, -1));
    else if (key.length === 1) this.#type(this.#typed + key);
  }

  #commit() {
    this.#end();
    addBranch(this.#board, newBranch(this.#board, this.#tail.id, this.#head, this.#id));
  }

  /**
   * Choose the node of this name, or the first whose name begins so, or else a new one.
   * @param {string} typed
   */
  #type(typed) {
    const { sketch } = this.#board.store;
    const name = typed.trim();
    const found =
      sketch.nodes.find((node) => node.name === name) ??
      sketch.nodes.find((node) => node.name.startsWith(name));
    this.#show(
      name ? (found ?? { ...newNode(sketch, nextPlace(this.#board)), name }) : this.#tail,
      typed,
    );
  }

  /** @param {SketchNode} head */
  #show(head = this.#head, typed = "") {
    const board = this.#board;
    [this.#head, this.#typed] = [head, typed];
    const part = newBranch(board, this.#tail.id, head, this.#id);
    board.drawing.preview(withPart(board.store.sketch, part));
    if (!board.view.isInSight(head)) board.view.reveal(head);
    const to =
      head === this.#tail ? "itself" : `${part.nodes.length ? "a new node " : ""}${head.name}`;
    board.hint.textContent = `Branch from ${this.#tail.name} to ${to}. Choose its end with the arrows, Tab or a name, then press Enter. Escape cancels.`;
  }
}
