/**
 * Where to take hold of each branch: near its middle, but not where something else lies over it.
 */

import { holds, nearest } from "./bezier.js";
import { isInside } from "./geometry.js";

/** @import { Point } from "./bezier.js" */
/** @import { ArrowShape, Layout } from "./geometry.js" */

const SHARES = [0.5, 0.44, 0.56, 0.38, 0.62, 0.3, 0.7, 0.22, 0.78, 0.14, 0.86];
const CLEARANCES = [10, 5]; // the wider holds in a view that is zoomed out

/**
 * @param {ArrowShape} arrow
 * @param {number} share
 */
export function pointAlong({ points }, share = 0.5) {
  return points[Math.round(share * (points.length - 1))];
}

/**
 * @param {Layout} layout
 * @returns {Map<string, Point>} By the branch's id.
 */
export function gripsOf(layout) {
  const nodes = [...layout.nodes.values()];
  const arrows = [...layout.branches.values()];
  /** @type {(other: ArrowShape, point: Point, gap: number) => boolean} */
  const covers = ({ box, points, labelBox }, point, gap) =>
    (labelBox !== null && holds(labelBox, point, 3)) ||
    (holds(box, point, gap) && nearest(points, point).gap < gap);
  /** @type {(arrow: ArrowShape, point: Point, gap: number) => boolean} */
  const isClear = (arrow, point, gap) =>
    !nodes.some((node) => isInside(node, point, 10)) &&
    !arrows.some((other) => other !== arrow && covers(other, point, gap));
  /** @param {ArrowShape} arrow */
  const gripOf = (arrow) => {
    const places = SHARES.map((share) => pointAlong(arrow, share));
    for (const gap of CLEARANCES) {
      const clear = places.find((point) => isClear(arrow, point, gap));
      if (clear) return clear;
    }
    return places[0];
  };
  return new Map([...layout.branches].map(([id, arrow]) => [id, gripOf(arrow)]));
}
