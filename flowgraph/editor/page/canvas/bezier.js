/** Cubic Bézier curves, polylines and boxes: the arithmetic under geometry.js. */

/**
 * @typedef {{x: number, y: number}} Point
 * @typedef {{left: number, bottom: number, right: number, top: number}} Box
 */

const SCAN = 32; // steps in which a crossing is looked for, before it is narrowed down
const HALVINGS = 20;

/**
 * @param {Point} a
 * @param {Point} b
 */
export function distance(a, b) {
  return Math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2);
}

/**
 * The point at a share of the way from a to b.
 * @param {Point} a
 * @param {Point} b
 * @param {number} share
 * @returns {Point}
 */
export function between(a, b, share) {
  return { x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share };
}

/**
 * @param {Point} origin
 * @param {number} angle In radians, anticlockwise from east.
 * @param {number} length
 * @returns {Point}
 */
export function towards(origin, angle, length) {
  return { x: origin.x + length * Math.cos(angle), y: origin.y + length * Math.sin(angle) };
}

/**
 * @param {Point[]} control
 * @param {number} t
 * @returns {Point}
 */
export function pointAt([a, b, c, d], t) {
  const s = 1 - t;
  const p = s * s * s;
  const q = 3 * s * s * t;
  const r = 3 * s * t * t;
  const u = t * t * t;
  return { x: p * a.x + q * b.x + r * c.x + u * d.x, y: p * a.y + q * b.y + r * c.y + u * d.y };
}

/**
 * The unit vector to the left of a curve. It points up where the curve stands still.
 * @param {Point[]} control
 * @param {number} t
 * @returns {Point}
 */
export function leftAt([a, b, c, d], t) {
  const middle = between(b, c, t);
  const from = between(between(a, b, t), middle, t);
  const to = between(middle, between(c, d, t), t);
  const length = distance(from, to);
  return length < 1e-9
    ? { x: 0, y: 1 }
    : { x: (from.y - to.y) / length, y: (to.x - from.x) / length };
}

/**
 * The control points of the part of a curve between two parameters.
 * @param {Point[]} control
 * @param {number} from
 * @param {number} to
 */
export function piece([a, b, c, d], from, to) {
  /** @type {(u: number, v: number, w: number) => Point} */
  const blossom = (u, v, w) => {
    const middle = between(b, c, u);
    return between(between(between(a, b, u), middle, v), between(middle, between(c, d, u), v), w);
  };
  return [
    blossom(from, from, from),
    blossom(from, from, to),
    blossom(from, to, to),
    blossom(to, to, to),
  ];
}

/**
 * So many points on a curve, at equal steps of its parameter.
 * @param {Point[]} control
 * @param {number} count
 */
export function sampled(control, count) {
  const points = [];
  for (let i = 0; i < count; i++) points.push(pointAt(control, i / (count - 1)));
  return points;
}

/**
 * The parameter at which a curve first leaves a region, going from `from` to `to`; or `to` if it never does.
 * @param {Point[]} control
 * @param {number} from
 * @param {number} to
 * @param {(point: Point) => boolean} isInside
 */
export function leaving(control, from, to, isInside) {
  let step = 1;
  while (step <= SCAN && isInside(pointAt(control, from + ((to - from) * step) / SCAN))) step++;
  if (step > SCAN) return to;
  let inside = from + ((to - from) * (step - 1)) / SCAN;
  let outside = from + ((to - from) * step) / SCAN;
  for (let i = 0; i < HALVINGS; i++) {
    const middle = (inside + outside) / 2;
    if (isInside(pointAt(control, middle))) inside = middle;
    else outside = middle;
  }
  return outside;
}

/**
 * The length of a polyline up to each of its points.
 * @param {Point[]} points
 */
export function runs(points) {
  const lengths = [0];
  for (let i = 1; i < points.length; i++)
    lengths.push(lengths[i - 1] + distance(points[i - 1], points[i]));
  return lengths;
}

/**
 * The point of a polyline that is nearest to another: its segment, its share of that, and the gap.
 * @param {Point[]} points
 * @param {Point} point
 */
export function nearest(points, point) {
  let best = { segment: 0, share: 0, gap: Number.POSITIVE_INFINITY };
  for (let segment = 0; segment + 1 < points.length; segment++) {
    const a = points[segment];
    const b = points[segment + 1];
    const along = (point.x - a.x) * (b.x - a.x) + (point.y - a.y) * (b.y - a.y);
    const share = Math.min(1, Math.max(0, along / (distance(a, b) ** 2 || 1)));
    const gap = distance(between(a, b, share), point);
    if (gap < best.gap) best = { segment, share, gap };
  }
  return best;
}

/**
 * @param {Point} centre
 * @param {number} width
 * @param {number} height
 * @returns {Box}
 */
export function boxAround({ x, y }, width, height) {
  return { left: x - width / 2, bottom: y - height / 2, right: x + width / 2, top: y + height / 2 };
}

/**
 * The least box that holds some points and boxes, of which there is at least one.
 * @param {(Point | Box)[]} parts
 * @returns {Box}
 */
export function boundsOf(parts) {
  const far = Number.POSITIVE_INFINITY;
  const all = { left: far, bottom: far, right: -far, top: -far };
  for (const part of parts) {
    const box = "left" in part ? part : boxAround(part, 0, 0);
    all.left = Math.min(all.left, box.left);
    all.bottom = Math.min(all.bottom, box.bottom);
    all.right = Math.max(all.right, box.right);
    all.top = Math.max(all.top, box.top);
  }
  return all;
}

/**
 * Whether a point is in a box, or within a margin of its sides.
 * @param {Box} box
 * @param {Point} point
 * @param {number} margin
 */
export function holds(box, { x, y }, margin) {
  return (
    x > box.left - margin &&
    x < box.right + margin &&
    y > box.bottom - margin &&
    y < box.top + margin
  );
}
