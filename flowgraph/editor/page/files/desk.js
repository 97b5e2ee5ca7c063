/** Which file the sketch came from, and whether it is saved. Undo takes these back with it. */

import { newId } from "../store.js";

/** @import { Sketch } from "../types.js" */
/** @import { Store } from "../store.js" */

/**
 * @typedef {object} Origin
 * @property {string} id
 * @property {string} name The file's, or the example's. It is empty for a new model.
 * @property {string} content The TOML file as it was opened, in base 64. Each save starts from
 *   this, so a branch that comes back has its comment again.
 * @property {boolean} isOwn It is the file that Python was given.
 * @property {string | null} stamp A digest of that file, when it was last read or written.
 * @property {string} saved The sketch as JSON, when it was last opened or saved.
 */

/** @typedef {{sketch: Sketch, origin: Origin}} Work */
/** @typedef {{sketch: Sketch, origin: Omit<Origin, "id" | "saved">, notes: string[]}} Opened */

const MOST_SET_ASIDE = 5;

/** @param {Work} work */
export function isUnsaved({ sketch, origin }) {
  return JSON.stringify(sketch) !== origin.saved;
}

/**
 * @param {Opened} opened
 * @returns {Work}
 */
export function workOf({ sketch, origin }) {
  return { sketch, origin: { ...origin, id: newId(), saved: JSON.stringify(sketch) } };
}

/**
 * A name for a download, without its suffix.
 * @param {Work} work
 */
export function stemOf({ sketch, origin }) {
  const stem = origin.name.replace(/\.[^.]*$/, "") || sketch.name || "model";
  return stem.replace(/[^\p{L}\p{N}_.-]+/gu, "_").slice(0, 100);
}

export class Desk {
  /** @type {Origin} */
  origin;
  /** @type {Store} */
  #store;
  /** @type {WeakMap<Sketch, Origin>} */
  #origins = new WeakMap();
  /** @type {Map<string, Work>} The last state of each model that has been shown. */
  #shown = new Map();
  /** @type {(() => void)[]} */
  #listeners = [];

  /** @param {Store} store */
  constructor(store) {
    this.#store = store;
    const origin = { name: "", content: "", isOwn: false, stamp: null };
    this.origin = workOf({ sketch: store.sketch, origin, notes: [] }).origin;
    store.on("sketch", () => {
      this.origin = this.#origins.get(store.sketch) ?? this.origin;
      this.#origins.set(store.sketch, this.origin);
      this.#shown.delete(this.origin.id); // so that the latest comes last
      this.#shown.set(this.origin.id, this.work);
      this.#announce();
    });
  }

  /** @returns {Work} */
  get work() {
    return { sketch: this.#store.sketch, origin: this.origin };
  }

  /** Unsaved models that another has replaced. A reload must not lose these either. */
  get setAside() {
    const others = [...this.#shown.values()].filter((work) => work.origin !== this.origin);
    return others.filter(isUnsaved).slice(-MOST_SET_ASIDE);
  }

  /** The file that Python was given, as it was last shown. */
  get ownWork() {
    return [...this.#shown.values()].findLast(({ origin }) => origin.isOwn);
  }

  /** @param {() => void} listener It follows each change of the sketch or of its origin. */
  onChange(listener) {
    this.#listeners.push(listener);
  }

  /** @param {Work} work */
  open({ sketch, origin }) {
    this.#origins.set(sketch, origin);
    this.#store.open(sketch);
  }

  /**
   * Take over what another tab has done, as a step that can be undone.
   * @param {Work} work
   */
  follow(work) {
    if (work.origin.id !== this.origin.id) return this.open(work);
    this.#store.replace(work.sketch);
    this.update(this.origin, work.origin);
  }

  /**
   * @param {Origin} origin
   * @param {Partial<Origin>} change
   */
  update(origin, change) {
    Object.assign(origin, change);
    this.#announce();
  }

  #announce() {
    for (const listener of this.#listeners) listener();
  }
}
