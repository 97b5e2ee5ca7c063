/** Labels: Python's outlines, or plain text while those are on their way. */

import { svg } from "../../../render/documents/dom.js";

/** @import { Store } from "../store.js" */
/** @import { Lettering, Sketch, SketchBranch } from "../types.js" */

const TYPE_SIZE = 12;
const LONGEST_STAND_IN = 24; // characters
const CHARACTER_WIDTH = 6;

/**
 * What was typed on a branch; empty if nothing was.
 * @param {SketchBranch} branch
 */
export function branchText({ gain, rate, prob, law }) {
  return [gain, prob, rate, law].filter(Boolean).join(", ");
}

/** @param {Sketch} sketch */
function textsOf({ nodes, branches }) {
  return new Map([
    ...nodes.map((node) => /** @type {const} */ ([node.id, node.label || node.name])),
    ...branches.map(
      (branch) => /** @type {const} */ ([branch.id, branch.label || branchText(branch) || "?"]),
    ),
  ]);
}

/**
 * A label with no outlines, which is shown as plain text.
 * @param {string} whole
 * @returns {Lettering}
 */
function standIn(whole) {
  const text = whole.length > LONGEST_STAND_IN ? `${whole.slice(0, LONGEST_STAND_IN - 1)}…` : whole;
  return { width: CHARACTER_WIDTH * text.length, height: TYPE_SIZE, text, lines: [] };
}

/**
 * A function that gives a label for every item of a sketch, by id.
 * @param {Store} store
 * @returns {(sketch: Sketch) => Record<string, Lettering>}
 */
export function labeller(store) {
  let { picture } = store;
  let typeset = textsOf(store.sketch);
  return (sketch) => {
    if (picture !== store.picture) [picture, typeset] = [store.picture, textsOf(store.sketch)];
    /** @type {Record<string, Lettering>} */
    const labels = {};
    for (const [id, text] of textsOf(sketch)) {
      labels[id] = (typeset.get(id) === text && picture.labels[id]) || standIn(text);
    }
    return labels;
  };
}

/** A label on the canvas. */
export class Label {
  element = svg("g", { class: "fg-label" });
  /** @type {Lettering | undefined} */
  #shown;

  /**
   * @param {Lettering | undefined} label
   * @param {{x: number, y: number}} centre
   */
  show(label, { x, y }) {
    this.element.setAttribute("transform", `translate(${x.toFixed(2)} ${y.toFixed(2)})`);
    if (!isSameLabel(label, this.#shown))
      this.element.replaceChildren(...(label ? shapesOf(label) : []));
    this.#shown = label;
  }
}

/**
 * @param {Lettering | undefined} a
 * @param {Lettering | undefined} b
 */
export function isSameLabel(a, b) {
  if (a === b || !a || !b) return a === b;
  return (
    a.text === b.text &&
    a.lines.length === b.lines.length &&
    a.lines.every((line, i) => line.d === b.lines[i].d)
  );
}

/** @param {Lettering} label */
function shapesOf({ width, height, text, lines }) {
  // The pointer needs more to aim at than the strokes of the letters.
  const pad = svg("rect", {
    x: -width / 2 - 2,
    y: -height / 2 - 2,
    width: width + 4,
    height: height + 4,
    rx: 3,
  });
  if (!lines.length)
    return [
      pad,
      svg("text", { transform: "scale(1 -1)", y: 0.3 * TYPE_SIZE, "font-size": TYPE_SIZE }, text),
    ];
  return [
    pad,
    ...lines.map(({ d, x, y, scale }) =>
      svg("path", { d, transform: `translate(${x} ${y}) scale(${scale})` }),
    ),
  ];
}
