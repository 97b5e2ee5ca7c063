/** Choosing a branch's `bend` and `label_at`: from where the pointer is, or for a new branch. */

import { distance, holds, nearest, runs } from "./bezier.js";
import { branchShape, isInside } from "./geometry.js";

/** @import { Point } from "./bezier.js" */
/** @import { ArrowShape, Layout, NodeShape } from "./geometry.js" */

const MOST_BEND = 3;
/** A bend too slight to see, which only says on which side the label goes. */
const SLIGHT = 0.001;
const BENDS = [0, ...[0.2, 0.3, 0.4, 0.55, 0.7, 0.9, 1.1, 1.4].flatMap((bend) => [bend, -bend])];
const LOOP_DIRECTIONS = [90, 270, 45, 135, 315, 225, 0, 180];
const USUAL_LABEL = { width: 18, height: 12 };
const CLEARANCE = 6;
const ALONGSIDE = 9;

/**
 * The bend that takes a branch through a point; for a self-loop, the direction of the point.
 * @param {NodeShape} tail
 * @param {NodeShape} head The same object as `tail`, for a self-loop.
 * @param {Point} point
 */
export function bendThrough(tail, head, point) {
  const x = point.x - tail.x;
  const y = point.y - tail.y;
  if (tail === head) return Math.round((Math.atan2(y, x) * 180) / Math.PI + 360) % 360;
  const dx = head.x - tail.x;
  const dy = head.y - tail.y;
  const square = dx * dx + dy * dy || 1;
  const along = (x * dx + y * dy) / square;
  const across = (y * dx - x * dy) / square;
  // At the parameter t, across = 4 bend t (1 - t), and along = t + 0.3 |across| (2 t - 1).
  const t = clamped((along + 0.3 * Math.abs(across)) / (1 + 0.6 * Math.abs(across)), 0.1, 0.9);
  return Math.round(1000 * clamped(across / (4 * t * (1 - t)), -MOST_BEND, MOST_BEND)) / 1000 || 0;
}

/**
 * The `label_at` of the place on a branch that is nearest to a point.
 * @param {ArrowShape} arrow
 * @param {Point} point
 */
export function labelAtNearest({ points }, point) {
  const { segment, share } = nearest(points, point);
  const lengths = runs(points);
  const run = lengths[segment] + share * (lengths[segment + 1] - lengths[segment]);
  return Math.round((100 * run) / (lengths[points.length - 1] || 1)) / 100;
}

/**
 * The bend that puts a straight branch's label on the side of a point. Any other branch keeps its bend,
 * as its label is always on the outside.
 * @param {NodeShape} tail
 * @param {NodeShape} head
 * @param {number} bend
 * @param {Point} point
 */
export function bendForLabel(tail, head, bend, point) {
  if (tail === head || Math.abs(bend) > SLIGHT) return bend;
  const side =
    (point.y - tail.y) * (head.x - tail.x) >= (point.x - tail.x) * (head.y - tail.y) ? 1 : -1;
  const usual = head.x >= tail.x ? 1 : -1;
  return side === usual ? 0 : side * SLIGHT;
}

/**
 * A bend for a new branch: straight if that is free, and otherwise the least that is clear of the rest.
 * For a self-loop it is a free direction.
 * @param {Layout} layout Without the new branch.
 * @param {string} from A node's id.
 * @param {string} to
 */
export function freeBend(layout, from, to) {
  const tail = layout.nodes.get(from);
  const head = layout.nodes.get(to);
  const bends = from === to ? LOOP_DIRECTIONS : BENDS;
  if (!tail || !head) return bends[0];
  const nodes = [...layout.nodes.values()].filter((node) => node !== tail && node !== head);
  const arrows = [...layout.branches.values(), ...layout.starts.values()];
  let best = { bend: bends[0], cost: Number.POSITIVE_INFINITY };
  for (const [rank, bend] of bends.entries()) {
    if (rank >= best.cost) break;
    const cost =
      rank + crowding(branchShape(tail, head, { bend, label_at: 0.5 }, USUAL_LABEL), nodes, arrows);
    if (cost < best.cost) best = { bend, cost };
  }
  return best.bend;
}

/**
 * How much an arrow is in the way. To cross another branch costs nothing, but to run along it does.
 * @param {ArrowShape} arrow
 * @param {NodeShape[]} nodes
 * @param {ArrowShape[]} others
 */
function crowding({ points, label }, nodes, others) {
  /** @type {(other: ArrowShape, point: Point) => boolean} */
  const isNear = (other, point) =>
    holds(other.box, point, ALONGSIDE) && nearest(other.points, point).gap < ALONGSIDE;
  const length = runs(points)[points.length - 1];
  let cost =
    1000 * nodes.filter((node) => points.some((point) => isInside(node, point, CLEARANCE))).length;
  for (const other of others) {
    const share = points.filter((point) => isNear(other, point)).length / points.length;
    if (share > 0.6 || share * length > 5 * ALONGSIDE) cost += 100 * share;
    const { labelBox } = other;
    if (labelBox && points.some((point) => holds(labelBox, point, 1))) cost += 0.9;
    if (isNear(other, label) || distance(other.label, label) < USUAL_LABEL.width) cost += 0.9;
  }
  return cost;
}

/**
 * @param {number} value
 * @param {number} least
 * @param {number} most
 */
function clamped(value, least, most) {
  return Math.min(most, Math.max(least, value));
}
