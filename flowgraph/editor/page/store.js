/** The state of the editor, its history, and who listens to it. */

/** @import { Picture, Sketch } from "./types.js" */

/**
 * "sketch" follows every change. "model" follows those that can change an answer, so not a drag.
 * "opened" follows `open`. The others follow the field of their name.
 * @typedef {"sketch" | "model" | "opened" | "picture" | "selection" | "lit" | "pointed"} Topic
 */

const GEOMETRY = new Set(["x", "y", "bend", "label_at"]);

/** @returns {Sketch} */
export function emptySketch() {
  return { nodes: [], branches: [], parameters: {} };
}

/** An id for a new node or branch. */
export function newId() {
  return Array.from(crypto.getRandomValues(new Uint32Array(2)), (x) => x.toString(36)).join("");
}

/**
 * A sketch as text, without its geometry.
 * @param {Sketch} sketch
 */
function meaning({ nodes, branches, ...rest }) {
  const items = [...nodes, ...branches];
  return JSON.stringify([
    rest,
    items.map((x) => Object.entries(x).filter(([key]) => !GEOMETRY.has(key))),
  ]);
}

export class Store {
  /** It is replaced by each edit, and never changed in place. */
  sketch = emptySketch();
  /** @type {Picture} It lags the sketch by one exchange with Python. */
  picture = { labels: {}, starts: {}, legend: [], problems: [], parameters: [] };
  /** @type {ReadonlySet<string>} The ids of the selected nodes and branches. */
  selection = new Set();
  /** @type {ReadonlySet<string>} The nodes and branches of the term that is pointed at. */
  lit = new Set();
  /** @type {string | null} The node or branch that is pointed at on the canvas. */
  pointed = null;

  /** @type {Sketch[]} */
  #past = [];
  /** @type {Sketch[]} */
  #future = [];
  /** @type {unknown} */
  #gesture = null;
  /** @type {Map<Topic, (() => void)[]>} */
  #listeners = new Map();

  /**
   * @param {Topic} topic
   * @param {() => void} listener
   */
  on(topic, listener) {
    this.#listeners.set(topic, [...(this.#listeners.get(topic) ?? []), listener]);
  }

  /**
   * @template {"picture" | "selection" | "lit" | "pointed"} Field
   * @param {Field} field
   * @param {this[Field]} value
   */
  set(field, value) {
    this[field] = value;
    this.#announce(field);
  }

  /**
   * Change a copy of the sketch, as one step that can be undone.
   * @param {(draft: Sketch) => unknown} change
   * @param {unknown} [gesture] Edits in a row with the same gesture, such as one drag, are one step.
   */
  edit(change, gesture = null) {
    const draft = structuredClone(this.sketch);
    change(draft);
    this.replace(draft, gesture);
  }

  /**
   * Put another sketch in the place of this one, as one step that can be undone.
   * @param {Sketch} sketch
   * @param {unknown} [gesture]
   */
  replace(sketch, gesture = null) {
    if (JSON.stringify(sketch) === JSON.stringify(this.sketch)) return;
    if (gesture === null || gesture !== this.#gesture) this.#past.push(this.sketch);
    this.#future = [];
    this.#show(sketch, gesture);
  }

  /**
   * Show another model. Undo brings the old one back, unless that was empty.
   * @param {Sketch} sketch
   */
  open(sketch) {
    if (this.sketch.nodes.length || this.sketch.equipment) this.#past.push(this.sketch);
    this.#future = [];
    this.#show(sketch);
    this.#announce("opened");
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  get canRedo() {
    return this.#future.length > 0;
  }

  undo() {
    this.#travel(this.#past, this.#future);
  }

  redo() {
    this.#travel(this.#future, this.#past);
  }

  /**
   * @param {Sketch[]} from
   * @param {Sketch[]} to
   */
  #travel(from, to) {
    const sketch = from.pop();
    if (!sketch) return;
    to.push(this.sketch);
    this.#show(sketch);
  }

  /**
   * @param {Sketch} sketch
   * @param {unknown} [gesture]
   */
  #show(sketch, gesture = null) {
    const isNewModel = meaning(sketch) !== meaning(this.sketch);
    this.sketch = sketch;
    this.#gesture = gesture;
    const ids = new Set([...sketch.nodes, ...sketch.branches].map((item) => item.id));
    const left = [...this.selection].filter((id) => ids.has(id));
    if (left.length < this.selection.size) this.set("selection", new Set(left));
    this.#announce("sketch");
    if (isNewModel) this.#announce("model");
  }

  /** @param {Topic} topic */
  #announce(topic) {
    for (const listener of this.#listeners.get(topic) ?? []) listener();
  }
}
