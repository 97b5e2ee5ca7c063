/** Where a node goes: on the grid, in line with the others, or in a free place. */

import { holds, nearest } from "./bezier.js";
import { rounded } from "./edits.js";
import { isInside } from "./geometry.js";

/** @import { Point } from "./bezier.js" */
/** @import { Layout } from "./geometry.js" */

export const GRID = 10;
const ROOM = 30; // that a new node keeps from the others
const STRIDE = { x: 85, y: 70 }; // from a node's border to the next, and between rows

/** @param {number} value */
export function onGrid(value) {
  return GRID * Math.round(value / GRID) || 0;
}

/**
 * A point brought into line with another node if one is near, and otherwise onto the grid.
 * @param {Point} point
 * @param {Point[]} others
 * @returns {Point}
 */
export function snapped(point, others) {
  /** @param {"x" | "y"} axis */
  const along = (axis) => {
    const gaps = others.map((other) => Math.abs(other[axis] - point[axis]));
    const least = Math.min(...gaps);
    return least <= 0.6 * GRID ? others[gaps.indexOf(least)][axis] : onGrid(point[axis]);
  };
  return { x: along("x"), y: along("y") };
}

/**
 * A point as it is, to a tenth of a point.
 * @param {Point} point
 * @returns {Point}
 */
export function unsnapped({ x, y }) {
  return { x: rounded(Math.round(10 * x) / 10), y: rounded(Math.round(10 * y) / 10) };
}

/**
 * Whether there is room for a node at a point.
 * @param {Layout} layout
 * @param {Point} point
 */
function isFree({ nodes, branches }, point) {
  if ([...nodes.values()].some((node) => isInside(node, point, ROOM))) return false;
  return ![...branches.values()].some(
    ({ box, points }) => holds(box, point, ROOM) && nearest(points, point).gap < 0.6 * ROOM,
  );
}

/**
 * A free place to the right of a node: level with it, or else below or above that.
 * @param {Layout} layout
 * @param {{x: number, y: number, width: number}} node
 * @returns {Point}
 */
export function freePlaceAfter(layout, { x, y, width }) {
  const stride = onGrid(width / 2 + STRIDE.x);
  for (let column = 1; ; column++) {
    const places = [0, -1, 1].map((row) => ({
      x: onGrid(x + column * stride),
      y: y + row * STRIDE.y,
    }));
    const free = places.find((point) => isFree(layout, point));
    if (free) return free;
  }
}

/**
 * A shift that takes copies of some nodes clear of all the others. It is none if they are clear
 * already.
 * @param {Layout} layout
 * @param {Point[]} nodes
 * @returns {Point}
 */
export function freeShift(layout, nodes) {
  const others = [...layout.nodes.values()];
  /** @type {(down: number) => boolean} */
  const isClear = (down) =>
    nodes.every(
      ({ x, y }) => !others.some((other) => isInside(other, { x, y: y - down }, 1.5 * ROOM)),
    );
  if (isClear(0)) return { x: 0, y: 0 };
  const heights = nodes.map((node) => node.y);
  let down = onGrid(Math.max(...heights) - Math.min(...heights)) + STRIDE.y;
  while (!isClear(down)) down += GRID;
  return { x: 0, y: -down };
}

/**
 * The node that lies most nearly in a direction from another.
 * @template {Point} Node
 * @param {Node[]} nodes
 * @param {Point} from
 * @param {Point} direction
 * @returns {Node | undefined}
 */
export function nodeTowards(nodes, from, direction) {
  const costs = nodes.map(({ x, y }) => {
    const ahead = (x - from.x) * direction.x + (y - from.y) * direction.y;
    const aside = Math.abs((x - from.x) * direction.y - (y - from.y) * direction.x);
    return ahead > 1 ? ahead + 3 * aside : Number.POSITIVE_INFINITY;
  });
  const least = Math.min(...costs);
  return Number.isFinite(least) ? nodes[costs.indexOf(least)] : undefined;
}
