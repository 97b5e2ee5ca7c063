/**
 * The elements of one node, branch or source's arrow. Each is redrawn only if its shape has
 * changed.
 */

import { fill, svg } from "../../../render/documents/dom.js";
import { boundsOf, boxAround } from "./bezier.js";
import { arrowhead, pathOf } from "./geometry.js";
import { isSameLabel, Label } from "./labels.js";

/** @import { Lettering } from "../types.js" */
/** @import { Box, Point } from "./bezier.js" */
/** @import { ArrowShape, NodeShape } from "./geometry.js" */

const UNSEEN = 0.001; // points
const BADGE = 5; // the radius of a handle, and of the mark of a problem

/** @param {Point} point */
function at({ x, y }) {
  return { transform: `translate(${x.toFixed(2)} ${y.toFixed(2)})` };
}

/** The mark of an error: an exclamation mark in a disc. */
function errorMark() {
  return svg(
    "g",
    { class: "fg-mark" },
    svg("circle", { r: BADGE }),
    svg("path", { d: "M0 2.6v-3M0-2.6v0" }),
  );
}

/**
 * Voice control and other programs press an element at the centre of its box. An unseen frame puts
 * that centre on the item itself.
 * @param {SVGRectElement} frame
 * @param {Point} centre
 * @param {Box} box All that is drawn of the item.
 */
function centreFrame(frame, { x, y }, box) {
  const across = Math.max(x - box.left, box.right - x);
  const up = Math.max(y - box.bottom, box.top - y);
  fill(frame, { x: x - across, y: y - up, width: 2 * across, height: 2 * up });
}

/**
 * Remembers what a figure was last drawn from. One that has only been carried along is shifted
 * whole, which is what keeps a drag of many nodes smooth.
 */
class Drawn {
  /** @type {Point} */
  #origin = { x: 0, y: 0 };
  #shift = "";
  /** @type {number[]} */
  #numbers = [];
  /** @type {Lettering | undefined} */
  #label;

  /**
   * Bring a figure up to date if a shift can do that, and say whether it must be redrawn.
   * @param {SVGGElement} element
   * @param {Point[]} points
   * @param {number[]} sizes
   * @param {Lettering | undefined} label
   */
  needsRedrawing(element, points, sizes, label) {
    const [origin] = points;
    const numbers = [...sizes];
    for (const { x, y } of points) numbers.push(x - origin.x, y - origin.y);
    const isSame =
      numbers.every((x, i) => Math.abs(x - this.#numbers[i]) < UNSEEN) &&
      isSameLabel(label, this.#label);
    if (!isSame) [this.#origin, this.#numbers] = [origin, numbers];
    this.#label = label;
    const [x, y] = [origin.x - this.#origin.x, origin.y - this.#origin.y];
    const shift = x || y ? `translate(${x} ${y})` : "";
    if (shift !== this.#shift) fill(element, { transform: shift || undefined });
    this.#shift = shift;
    return !isSame;
  }
}

export class NodeFigure {
  #drawn = new Drawn();
  #frame = svg("rect", { class: "fg-frame" });
  #halo = svg("rect", { class: "fg-halo" });
  #borders = svg("g", { class: "fg-borders" });
  #label = new Label();
  #mark = errorMark();
  #handle = svg(
    "g",
    { class: "fg-handle" },
    svg("title", {}, "Drag to add a branch"),
    svg("circle", { class: "fg-handle-reach", r: BADGE + 2 }),
    svg("circle", { r: BADGE }),
    svg("path", { d: "M-2.4 0h4.8M.4 2l2-2-2-2" }),
  );
  element = svg(
    "g",
    { class: "fg-node" },
    this.#frame,
    this.#halo,
    this.#borders,
    this.#label.element,
    this.#mark,
    this.#handle,
  );

  /**
   * @param {NodeShape} shape
   * @param {Lettering} label
   */
  show(shape, label) {
    const { y, width, height, outlines, box } = shape;
    if (!this.#drawn.needsRedrawing(this.element, [shape], [width, height, outlines.length], label))
      return;
    const borders = this.#borders.children;
    if (borders.length !== outlines.length)
      this.#borders.replaceChildren(...outlines.map(() => svg("rect")));
    for (const [i, outline] of outlines.entries()) fill(borders[i], outline);
    fill(this.#halo, outlines[0]);
    this.#label.show(label, shape);
    const corner = 0.25 * outlines[0].rx;
    fill(this.#mark, at({ x: box.left + corner, y: box.top - corner }));
    fill(this.#handle, at({ x: box.right + 2, y }));
    centreFrame(this.#frame, shape, boxAround(shape, width + 2 * (BADGE + 4), height + BADGE));
  }
}

export class ArrowFigure {
  #drawn = new Drawn();
  #frame = svg("rect", { class: "fg-frame" });
  #halo = svg("path", { class: "fg-halo" });
  #line = svg("path", { class: "fg-line" });
  #head = svg("polygon", { class: "fg-head" });
  #label = new Label();
  #mark = errorMark();
  element = svg(
    "g",
    { class: "fg-arrow" },
    this.#frame,
    this.#halo,
    this.#line,
    this.#head,
    this.#label.element,
    this.#mark,
  );

  /**
   * @param {ArrowShape} shape
   * @param {Lettering | undefined} label
   * @param {Point} grip A point of the curve that nothing else covers.
   * @param {boolean} isBold
   */
  show(shape, label, grip, isBold) {
    const points = [...shape.curve, shape.tip, shape.label, grip];
    if (!this.#drawn.needsRedrawing(this.element, points, [Number(isBold)], label)) return;
    const d = pathOf(shape);
    fill(this.#line, { d });
    fill(this.#halo, { d: `${d}L${shape.tip.x},${shape.tip.y}` });
    fill(this.#head, {
      points: arrowhead(shape, isBold)
        .map(({ x, y }) => `${x},${y}`)
        .join(" "),
    });
    this.#label.show(label, shape.label);
    const { width = 0, height = 0, lines = [] } = label ?? {};
    // The mark goes on the side of the label that is further from the curve.
    const side = shape.label.x < grip.x - width / 2 ? -1 : 1;
    const reach = width / 2 + BADGE + 3;
    fill(this.#mark, at({ x: shape.label.x + side * reach, y: shape.label.y + 1 }));
    const spare = lines.length ? BADGE : BADGE + width / 2; // plain text is only roughly measured
    centreFrame(
      this.#frame,
      grip,
      boundsOf([shape.box, boxAround(shape.label, 2 * (reach + spare), height)]),
    );
  }
}
