/** Which part of the drawing is in sight, and how large. */

/** @import { Box, Point } from "./bezier.js" */

/** @typedef {{clientX: number, clientY: number}} OnScreen */

// For each pixel of the page's type, so that labels are half as large again.
const PIXELS_PER_POINT = 0.125;
const ZOOMS = { least: 0.08, most: 5, fitted: 1.2 };
const DOTS = { points: 20, leastPixels: 16 }; // between the dots of the grid

export class View {
  /** Pixels to a point. */
  scale = 1;
  /** Whether the view and the drawing are as `fit` left them. */
  isFitted = false;
  /** @type {(() => void)[]} */
  listeners = [];
  #left = 0; // where the drawing's origin is, in pixels from the canvas's corner
  #top = 0;
  #canvas;
  #world;

  /**
   * @param {SVGSVGElement} canvas
   * @param {SVGGElement} world Holds all that is drawn.
   */
  constructor(canvas, world) {
    this.#canvas = canvas;
    this.#world = world;
  }

  /** The size of the page's type, in pixels. A notebook mounts the editor before it has one. */
  get #em() {
    return Number.parseFloat(getComputedStyle(this.#canvas).fontSize) || 14;
  }

  /** The scale as a share of the comfortable one. */
  get zoom() {
    return this.scale / (PIXELS_PER_POINT * this.#em);
  }

  /** @returns {OnScreen} */
  get middle() {
    const { left, top, width, height } = this.#canvas.getBoundingClientRect();
    return { clientX: left + width / 2, clientY: top + height / 2 };
  }

  /**
   * @param {OnScreen} place
   * @returns {Point}
   */
  pointAt({ clientX, clientY }) {
    const { left, top } = this.#canvas.getBoundingClientRect();
    return {
      x: (clientX - left - this.#left) / this.scale,
      y: (top + this.#top - clientY) / this.scale,
    };
  }

  /**
   * A point's client coordinates.
   * @param {Point} point
   */
  onScreen({ x, y }) {
    const { left, top } = this.#canvas.getBoundingClientRect();
    return { left: left + this.#left + x * this.scale, top: top + this.#top - y * this.scale };
  }

  /**
   * Slide the drawing, by so many pixels right and down.
   * @param {number} right
   * @param {number} down
   */
  pan(right, down) {
    this.#show(this.#left + right, this.#top + down, this.scale);
  }

  /**
   * @param {number} factor
   * @param {OnScreen} [about] The place that stays still.
   */
  zoomBy(factor, about = this.middle) {
    const { zoom } = this;
    const scale =
      (this.scale / zoom) *
      Math.min(ZOOMS.most, Math.max(Math.min(zoom, ZOOMS.least), zoom * factor));
    const { x, y } = this.pointAt(about);
    this.#show(this.#left + x * (this.scale - scale), this.#top - y * (this.scale - scale), scale);
  }

  /**
   * Show all of an area, or with none the origin at the comfortable scale.
   * @param {Box | null} area
   */
  fit(area) {
    const room = this.#room();
    const { left, bottom, right, top } = area ?? { left: 0, bottom: 0, right: 0, top: 0 };
    const largest = PIXELS_PER_POINT * this.#em * (area ? ZOOMS.fitted : 1);
    const scale = Math.min(largest, room.width / (right - left), room.height / (top - bottom));
    const [x, y] = [(left + right) / 2, (bottom + top) / 2];
    this.#show(room.x + room.width / 2 - x * scale, room.y + room.height / 2 + y * scale, scale);
    this.isFitted = true;
  }

  /**
   * Pan no further than it takes to bring a point into sight.
   * @param {Point} point
   */
  reveal({ x, y }) {
    const room = this.#room();
    /** @type {(at: number, low: number, length: number) => number} */
    const shortfall = (at, low, length) => Math.min(Math.max(at, low), low + length) - at;
    const right = shortfall(this.#left + x * this.scale, room.x, room.width);
    const down = shortfall(this.#top - y * this.scale, room.y, room.height);
    if (Math.hypot(right, down) > 1) this.pan(right, down);
  }

  /** @param {Point} point */
  isInSight(point) {
    const { left, top } = this.onScreen(point);
    const box = this.#canvas.getBoundingClientRect();
    return left > box.left && left < box.right && top > box.top && top < box.bottom;
  }

  /** The canvas, less a margin that keeps the drawing clear of the floating tools. */
  #room() {
    const { width, height } = this.#canvas.getBoundingClientRect();
    const em = this.#em;
    return new DOMRect(
      2.5 * em,
      4 * em,
      Math.max(em, width - 5 * em),
      Math.max(em, height - 8.5 * em),
    );
  }

  /**
   * @param {number} left
   * @param {number} top
   * @param {number} scale
   */
  #show(left, top, scale) {
    [this.#left, this.#top, this.scale, this.isFitted] = [left, top, scale, false];
    this.#world.setAttribute("transform", `translate(${left} ${top}) scale(${scale} ${-scale})`);
    const doublings = Math.max(0, Math.ceil(Math.log2(DOTS.leastPixels / (DOTS.points * scale))));
    const step = DOTS.points * scale * 2 ** doublings;
    this.#canvas.style.backgroundSize = `${step}px ${step}px`;
    this.#canvas.style.backgroundPosition = `${left - step / 2}px ${top - step / 2}px`;
    for (const listener of this.listeners) listener();
  }
}
