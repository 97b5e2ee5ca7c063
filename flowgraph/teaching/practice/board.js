// The diagram: picking branches, lighting them up, and its size.

import { fill, html, svg } from "../../render/documents/dom.js";

/** @import { Data } from "./types.js" */
/** @typedef {{x: number, y: number}} Point */

const REACH = 32; // pixels, within which a tap finds a branch
// Pixels to a point. Below the least, a diagram scrolls, so that its branches can be told apart.
const LEAST_SCALE = 0.68;
const MOST_SCALE = 1.9;
const OTHER_SCALE = 1.5;

/** @type {(a: Point, b: Point) => number} */
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

/** @type {(point: Point, points: Point[]) => number} */
const gap = (point, points) =>
  points.reduce((least, other) => Math.min(least, distance(point, other)), Infinity);

/** @type {(point: Point, box: DOMRect) => number} */
const gapToBox = ({ x, y }, box) =>
  Math.hypot(Math.max(box.left - x, 0, x - box.right), Math.max(box.top - y, 0, y - box.bottom));

/** @type {(branch: SVGGElement) => Point[]} */
function pointsAlong(branch) {
  const curve = /** @type {SVGPathElement} */ (branch.querySelector("path"));
  const length = curve.getTotalLength();
  const count = Math.ceil(length / 3) + 1;
  return Array.from({ length: count + 1 }, (_, i) => curve.getPointAtLength((length * i) / count));
}

/** @type {(data: Data, index: number) => string} */
function branchName({ scheme }, index) {
  const branch = scheme.branches[index];
  const twins = scheme.branches.filter((x) => x.tail === branch.tail && x.head === branch.head);
  const which = twins.length > 1 ? ` (${twins.indexOf(branch) + 1} of ${twins.length})` : "";
  return `branch ${scheme.nodes[branch.tail]} to ${scheme.nodes[branch.head]}${which}`;
}

export class Board {
  /** @type {((branch: number) => void) | null} */
  #onPick = null;
  /** @type {number[]} */
  #picked = [];
  #isZoomed = false;

  /** @param {HTMLElement} frame @param {Data} data */
  constructor(frame, data) {
    this.frame = frame;
    this.picture = /** @type {SVGSVGElement} */ (frame.querySelector("svg"));
    this.branches = data.scheme.branches.map(
      (_, i) => /** @type {SVGGElement} */ (frame.querySelector(`[data-branch="${i}"]`)),
    );
    this.curves = this.branches.map(pointsAlong);
    this.handles = this.branches.map((_, i) => this.#addHandle(data, i));
    this.zoom = html("button", { id: "zoom", onclick: () => this.#toggleZoom() });
    this.note = html("span", {}, "Scroll to see the rest of the graph.");
    this.bar = html("div", { id: "view" }, this.note, this.zoom);
    frame.after(this.bar);
    fill(this.picture, { role: "group" });
    fill(frame, {
      onclick: (event) => this.#pick(this.#branchAt(event)),
      onpointermove: (event) => this.#point(event.pointerType === "mouse" && this.#branchAt(event)),
      onpointerleave: () => this.#point(false),
    });
    addEventListener("resize", () => this.#fit());
    this.#fit();
  }

  /**
   * What the keyboard and screen readers reach. It lies where the branch is clear of the others.
   * @param {Data} data @param {number} index
   */
  #addHandle(data, index) {
    const own = this.curves[index];
    const others = this.curves.filter((curve) => curve !== own).flat();
    const { x, y } = [0.5, 0.35, 0.65, 0.2, 0.8]
      .map((share) => own[Math.floor(share * own.length)])
      .reduce((best, point) => (gap(point, others) > gap(best, others) + 2 ? point : best));
    const handle = svg("circle", {
      cx: x,
      cy: y,
      r: 7,
      role: "checkbox",
      "aria-label": branchName(data, index),
      "aria-description": `gain ${data.branchGains[index]}`,
      onkeydown: (event) => {
        if (event.key !== " " && event.key !== "Enter") return;
        event.preventDefault();
        this.#pick(index);
      },
    });
    this.picture.firstElementChild?.append(handle);
    return handle;
  }

  /**
   * The branch whose line or label is nearest, or false if none is within reach.
   * @param {MouseEvent} event
   */
  #branchAt(event) {
    const handle = this.handles.indexOf(/** @type {SVGCircleElement} */ (event.target));
    // A screen reader's click may have no place.
    if (handle >= 0 && event.type === "click" && !event.detail) return handle;
    const toScreen = /** @type {DOMMatrix} */ (this.branches[0].getScreenCTM());
    const onScreen = new DOMPoint(event.clientX, event.clientY);
    const point = onScreen.matrixTransform(toScreen.inverse());
    const gaps = this.branches.map((branch, i) => {
      const boxes = [...branch.querySelectorAll("use")].map((x) => x.getBoundingClientRect());
      // A line that runs close by a label wins over it.
      const toLabels = boxes.map((box) => gapToBox(onScreen, box) + 2);
      return Math.min(gap(point, this.curves[i]) * toScreen.a, ...toLabels);
    });
    const least = Math.min(...gaps);
    return least <= REACH && gaps.indexOf(least);
  }

  /** @param {number | false} branch */
  #pick(branch) {
    if (branch !== false) this.#onPick?.(branch);
  }

  /** @param {number | false} branch */
  #point(branch) {
    const pointed = this.#onPick ? branch : false;
    this.frame.classList.toggle("pointing", pointed !== false);
    for (const [i, x] of this.branches.entries()) x.classList.toggle("pointed", i === pointed);
  }

  /** @param {((branch: number) => void) | null} onPick Null while branches are not asked for. */
  listen(onPick) {
    this.#onPick = onPick;
    for (const handle of this.handles) {
      fill(handle, { tabindex: onPick ? 0 : false, "aria-disabled": String(!onPick) });
    }
    this.#point(false);
    this.choose([]);
    this.#fit();
  }

  /** @param {number[]} picked */
  choose(picked) {
    this.#picked = picked;
    for (const [i, branch] of this.branches.entries()) {
      branch.classList.toggle("picked", picked.includes(i));
      fill(this.handles[i], { "aria-checked": String(picked.includes(i)) });
    }
  }

  /** @param {number[]} lit */
  light(lit) {
    for (const [i, branch] of this.branches.entries()) {
      const isOn = lit.includes(i);
      branch.classList.toggle("lit", isOn);
      branch.classList.toggle("dim", lit.length > 0 && !isOn && !this.#picked.includes(i));
    }
  }

  #toggleZoom() {
    this.#isZoomed = !this.#isZoomed;
    this.#fit();
  }

  /** A graph that is too large opens at a size to tap. The button shows all of it, or enlarges. */
  #fit() {
    const { width, height } = this.picture.viewBox.baseVal;
    const room = Number.parseFloat(getComputedStyle(this.frame).maxHeight);
    const whole = Math.min(MOST_SCALE, this.frame.offsetWidth / width, room / height);
    // Once no branch is to be tapped, it need only be read.
    const isTight = whole < LEAST_SCALE * (this.#onPick ? 1 : 0.75);
    const [usual, other] = isTight ? [1, whole] : [whole, OTHER_SCALE];
    const scale = this.#isZoomed ? other : usual;
    fill(this.picture, { width: Math.floor(width * scale) });
    this.note.hidden = scale <= whole;
    this.zoom.textContent = scale > whole ? "Show all" : "Enlarge";
    this.bar.hidden = whole > (this.#onPick ? 1.1 : LEAST_SCALE) && !this.#isZoomed;
  }
}
