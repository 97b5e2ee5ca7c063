/** Asking Python for one kind of answer, again and again as the model changes. */

/** @import { App, Sketch } from "../types.js" */
/** @import { Block } from "./blocks.js" */
/** @import { Sections } from "./sections.js" */

/**
 * The first reply has the `slots` to expect, or says why Python `waits` for the user. Later ones
 * each fill a `slot`. An empty one only shows that Python is still at work.
 * @typedef {{slots?: string[], waits?: "error" | "unfinished" | null, slot?: string, blocks?: Block[]}} Reply
 */

// Milliseconds. If each move of a slider cancelled the last, nothing would show until it stopped.
const TIME_TO_FINISH = 900;
// After an edit, the paths and loops have the processor to themselves for a moment.
const DELAY = { formulas: 0, numbers: 100, plot: 150 };

/**
 * A sketch as text, without what only places things.
 * @param {Sketch} sketch
 */
function meaning({ nodes, branches, ...rest }) {
  const unplaced = { x: 0, y: 0, bend: 0, label_at: 0 };
  return JSON.stringify([
    rest,
    [...nodes, ...branches].map((item) => ({ ...unplaced, ...item, ...unplaced })),
  ]);
}

/**
 * What the formulas depend on. With a unit of time, it matters whether "h" is a parameter.
 * @param {Sketch} sketch
 */
function structure(sketch) {
  const names = sketch.unit ? Object.keys(sketch.parameters).sort() : [];
  return meaning({ ...sketch, parameters: Object.fromEntries(names.map((name) => [name, ""])) });
}

export class Stream {
  #version = 0;
  #wanted = "";
  #structure = "";
  /** @type {{since: number} | null} */
  #running = null;
  #timer = 0;

  /**
   * @param {App} app
   * @param {keyof typeof DELAY} name
   * @param {string} view Tells this page from other tabs.
   * @param {Sections} sections
   * @param {(message: string) => void} onFailure
   */
  constructor(app, name, view, sections, onFailure) {
    this.app = app;
    this.name = name;
    this.view = view;
    this.sections = sections;
    this.onFailure = onFailure;
  }

  /** Ask again, if the model has changed in a way that matters to this stream. */
  update() {
    const { sketch } = this.app.store;
    const key = this.name === "formulas" ? structure(sketch) : meaning(sketch);
    if (key === this.#wanted) return;
    this.#wanted = key;
    this.sections.outdate(this.name);
    const isEdit = structure(sketch) !== this.#structure;
    this.#structure = structure(sketch);
    if (isEdit) this.#running = null; // its replies are of no more use
    const toFinish = this.#running ? this.#running.since + TIME_TO_FINISH - performance.now() : 0;
    const wait = isEdit ? DELAY[this.name] : toFinish;
    clearTimeout(this.#timer);
    this.#timer = 0;
    if (wait > 0) this.#timer = setTimeout(() => this.#ask(), wait);
    else this.#ask();
  }

  async #ask() {
    clearTimeout(this.#timer);
    this.#timer = 0;
    const { sketch } = this.app.store;
    const round = { since: performance.now() };
    this.#running = round;
    const request = { sketch, stream: this.name, view: this.view, version: ++this.#version };
    try {
      await this.app.host.follow("answers", request, (reply) => {
        if (this.#running === round) this.#take(reply, !this.#timer);
      });
    } catch (error) {
      if (this.#running === round && !this.#timer) this.#fail(/** @type {Error} */ (error));
    }
    if (this.#running !== round) return;
    this.#running = null;
    if (this.#timer) this.#ask();
    else this.sections.rest(this.name);
  }

  /**
   * @param {Reply} reply
   * @param {boolean} isCurrent
   */
  #take({ slots, waits, slot, blocks }, isCurrent) {
    if (slot && blocks) this.sections.fill(this.name, slot, blocks, isCurrent);
    if (!isCurrent || !slots) return;
    // Each new branch is unfinished for a moment, and the panel should not empty for that.
    if (waits === "unfinished") this.sections.rest(this.name);
    else this.sections.expect(this.name, slots);
  }

  /** @param {Error} error */
  #fail(error) {
    this.#wanted = "";
    this.onFailure(error.message);
  }
}
