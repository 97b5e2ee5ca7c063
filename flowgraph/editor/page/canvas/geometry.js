/**
 * Where everything in a sketch is drawn. This is the twin of flowgraph/render/diagrams/curves.py and
 * diagram.py, so that the canvas shows what `draw` prints; a test holds the two together.
 * Lengths are in points, and y runs upwards.
 *
 * Start with `layOut`. For the way back, from the pointer to a `bend` or a `label_at`, and for the
 * bend of a new branch, see bends.js.
 */

import {
  between,
  boundsOf,
  boxAround,
  distance,
  holds,
  leaving,
  leftAt,
  nearest,
  piece,
  pointAt,
  runs,
  sampled,
  towards,
} from "./bezier.js";

/** @import { Lettering, Picture, Sketch } from "../types.js" */
/** @import { Box, Point } from "./bezier.js" */

/**
 * @typedef {object} NodeShape
 * @property {number} x
 * @property {number} y
 * @property {number} width
 * @property {number} height
 * @property {boolean} round
 * @property {Box} box
 * @property {{x: number, y: number, width: number, height: number, rx: number}[]} outlines The
 *   border, and a target's second one, as the attributes of an SVG rect.
 */

/**
 * A branch, or the arrow that marks a source.
 * @typedef {object} ArrowShape
 * @property {Point[]} curve The four control points, from the tail's border to the arrowhead.
 * @property {Point} tip
 * @property {Point[]} points A polyline from the tail's border to the tip.
 * @property {Box} box It holds those points.
 * @property {Point} label The centre of the label.
 * @property {Box | null} labelBox
 */

/**
 * @typedef {object} Layout
 * @property {Map<string, NodeShape>} nodes By id.
 * @property {Map<string, ArrowShape>} branches By id.
 * @property {Map<string, ArrowShape>} starts The sources' arrows, by the node's id.
 * @property {Point[]} legend The centre of each entry of the picture's legend.
 * @property {Box} bounds It holds all that is drawn.
 */

/** @typedef {Pick<Lettering, "width" | "height">} Size */

const ARROWHEAD = 8;
const RING_GAP = 2.6;
const SMALLEST_NODE = 26;
const WIDEST_ROUND_LABEL = 24;
const LABEL_GAP = 3.5;
const SAMPLES = 33;
const FRAME_SAMPLES = 24;
const START_DIRECTIONS = [180, 135, 225, 90, 270, 0];
const START_LENGTH = 30;
const START_CLEARANCE = 7.7;
const LEGEND_COLUMN_GAP = 24;
const LEGEND_ROW_GAP = 7;

/**
 * The shapes of a whole sketch. Whatever the picture has no label for yet is drawn with none.
 * @param {Sketch} sketch
 * @param {Pick<Picture, "labels" | "starts" | "legend">} picture
 * @returns {Layout}
 */
export function layOut(sketch, picture) {
  const nodes = new Map(
    sketch.nodes.map((node) => [node.id, nodeShape(node, picture.labels[node.id])]),
  );
  /** @type {Map<string, ArrowShape>} */
  const branches = new Map();
  for (const branch of sketch.branches) {
    const tail = nodes.get(branch.from);
    const head = nodes.get(branch.to);
    if (tail && head)
      branches.set(branch.id, branchShape(tail, head, branch, picture.labels[branch.id]));
  }
  /** @type {Map<string, ArrowShape>} */
  const starts = new Map();
  for (const { id, source } of sketch.nodes) {
    const node = nodes.get(id);
    if (source && node)
      starts.set(
        id,
        startShape(node, picture.starts[id], [...nodes.values()], [...branches.values()]),
      );
  }
  const boxes = [...nodes.values()].map((node) => node.box);
  for (const { curve, labelBox } of [...branches.values(), ...starts.values()]) {
    boxes.push(boundsOf(sampled(curve, FRAME_SAMPLES)));
    if (labelBox) boxes.push(labelBox);
  }
  const graph = boundsOf(boxes.length ? boxes : [{ x: 0, y: 0 }]);
  const legend = legendCentres(picture.legend, graph);
  const entries = picture.legend.map(({ width, height }, i) => boxAround(legend[i], width, height));
  return { nodes, branches, starts, legend, bounds: boundsOf([graph, ...entries]) };
}

/**
 * A circle around a short name, and otherwise a rounded box.
 * @param {{x: number, y: number, target?: boolean}} node
 * @param {Lettering} [label]
 * @returns {NodeShape}
 */
export function nodeShape({ x, y, target }, label) {
  const text = label ?? { width: 0, height: 0, lines: [] };
  const round = text.lines.length <= 1 && text.width < WIDEST_ROUND_LABEL;
  const ring = target ? 2 * RING_GAP : 0;
  const width = ring + (round ? Math.max(SMALLEST_NODE, text.width + 13) : text.width + 15);
  const height = round ? width : ring + Math.max(SMALLEST_NODE, text.height + 11);
  const outlines = (target ? [0, RING_GAP] : [0]).map((inset) => ({
    x: x - width / 2 + inset,
    y: y - height / 2 + inset,
    width: width - 2 * inset,
    height: height - 2 * inset,
    rx: (round ? width / 2 : 9) - inset,
  }));
  return { x, y, width, height, round, box: boxAround({ x, y }, width, height), outlines };
}

/**
 * Whether a point lies within a node's outline, or within a margin of it.
 * @param {NodeShape} node
 * @param {Point} point
 */
export function isInside(node, { x, y }, margin = 0) {
  const radius = node.outlines[0].rx;
  const dx = Math.max(0, Math.abs(x - node.x) - node.width / 2 + radius);
  const dy = Math.max(0, Math.abs(y - node.y) - node.height / 2 + radius);
  return dx * dx + dy * dy <= (radius + margin) ** 2;
}

/**
 * @param {NodeShape} tail
 * @param {NodeShape} head The same object as `tail`, for a self-loop.
 * @param {{bend: number, label_at: number}} branch
 * @param {Size} [label]
 * @returns {ArrowShape}
 */
export function branchShape(tail, head, { bend, label_at }, label) {
  const control = tail === head ? loopControl(tail, bend) : arcControl(tail, head, bend);
  const first = leaving(control, 0, 1, (point) => isInside(tail, point));
  return arrowShape(control, first, head, tail === head ? 1 : Math.sign(bend), label_at, label);
}

/**
 * The corners of an arrowhead: its tip, a barb, the notch and the other barb.
 * @param {ArrowShape} arrow
 * @returns {Point[]}
 */
export function arrowhead({ curve, tip }, bold = false) {
  // A branch that is hidden in overlapping nodes has no direction, and its arrowhead shrinks away.
  const base = between(tip, curve[3], (ARROWHEAD + 0.8) / Math.max(1, distance(tip, curve[3])));
  const width = bold ? 0.42 : 0.3;
  const dx = (base.y - tip.y) * width;
  const dy = (tip.x - base.x) * width;
  return [
    tip,
    { x: base.x + dx, y: base.y + dy },
    between(tip, base, 0.84),
    { x: base.x - dx, y: base.y - dy },
  ];
}

/**
 * The `d` attribute of an arrow's curve.
 * @param {ArrowShape} arrow
 */
export function pathOf({ curve }) {
  const [start, ...rest] = curve.map(({ x, y }) => `${x.toFixed(2)},${y.toFixed(2)}`);
  return `M${start}C${rest.join(" ")}`;
}

/**
 * From centre to centre. A cubic curve bulges by three quarters of its control points' offset.
 * @param {Point} tail
 * @param {Point} head
 * @param {number} bend
 */
function arcControl(tail, head, bend) {
  const spread = 0.4 * Math.abs(bend);
  const inner = [1 / 3 - spread, 2 / 3 + spread].map((share) => {
    const { x, y } = between(tail, head, share);
    return { x: x - ((head.y - tail.y) * bend * 4) / 3, y: y + ((head.x - tail.x) * bend * 4) / 3 };
  });
  return [tail, ...inner, head];
}

/**
 * @param {NodeShape} node
 * @param {number} degrees
 */
function loopControl(node, degrees) {
  const angle = (degrees * Math.PI) / 180;
  const reach =
    0.8 * (node.width * Math.abs(Math.cos(angle)) + node.height * Math.abs(Math.sin(angle))) + 48;
  return [node, towards(node, angle + 0.55, reach), towards(node, angle - 0.55, reach), node];
}

/**
 * Cut a curve back to its head's border, and put the label beside it.
 * @param {Point[]} control
 * @param {number} first The parameter at which it begins to show.
 * @param {NodeShape} head
 * @param {number} side Of the label: 1 for the left, -1 for the right, and 0 for above.
 * @param {number} labelAt
 * @param {Size} [label]
 * @returns {ArrowShape}
 */
function arrowShape(control, first, head, side, labelAt, label) {
  const last = leaving(control, 1, first, (point) => isInside(head, point));
  const tip = pointAt(control, last);
  const neck = leaving(control, last, first, (point) => distance(point, tip) < ARROWHEAD);
  const shown = piece(control, first, last);
  const points = sampled(shown, SAMPLES);

  const t = parameterAt(points, labelAt);
  const on = pointAt(shown, t);
  const left = leftAt(control, first + t * (last - first));
  const { width, height } = label ?? { width: 0, height: 0 };
  const gap = (Math.abs(left.x) * width + Math.abs(left.y) * height) / 2 + LABEL_GAP;
  const reach = gap * (side || (left.y > -1e-6 ? 1 : -1));
  const centre = { x: on.x + reach * left.x, y: on.y + reach * left.y };
  const labelBox = width ? boxAround(centre, width, height) : null;
  return {
    curve: piece(control, first, neck),
    tip,
    points,
    box: boundsOf(points),
    label: centre,
    labelBox,
  };
}

/**
 * The parameter of a sampled curve at a share of its length.
 * @param {Point[]} points
 * @param {number} share
 */
function parameterAt(points, share) {
  const lengths = runs(points);
  const steps = points.length - 1;
  const wanted = share * lengths[steps];
  let i = 0;
  while (i < steps - 1 && lengths[i + 1] < wanted) i++;
  return (i + (wanted - lengths[i]) / (lengths[i + 1] - lengths[i] || 1)) / steps;
}

/**
 * A source's arrow comes from the left, or else from the side on which least is in its way.
 * @param {NodeShape} source
 * @param {Size | undefined} label
 * @param {NodeShape[]} nodes
 * @param {ArrowShape[]} branches
 */
function startShape(source, label, nodes, branches) {
  const length =
    Math.max(source.width, source.height) / 2 + Math.max(START_LENGTH, (label?.width ?? 0) + 12);
  const boxes = [
    ...nodes.filter((node) => node !== source).map((node) => node.box),
    ...branches.flatMap((x) => x.labelBox ?? []),
  ];
  /** @type {(point: Point) => boolean} */
  const isTaken = (point) =>
    boxes.some((box) => holds(box, point, START_CLEARANCE)) ||
    branches.some(
      ({ box, points }) =>
        holds(box, point, START_CLEARANCE) && nearest(points, point).gap < START_CLEARANCE,
    );
  const arrows = START_DIRECTIONS.map((degrees) => {
    const from = towards(source, (degrees * Math.PI) / 180, length);
    const control = [0, 1 / 3, 2 / 3, 1].map((share) => between(from, source, share));
    return arrowShape(control, 0, source, 0, 0.5, label);
  });
  const costs = arrows.map(
    ({ points }) => points.filter((point, i) => i % 8 === 0 && isTaken(point)).length,
  );
  return arrows[costs.indexOf(Math.min(...costs))];
}

/**
 * The legend is centred under the graph, in as many columns as fit.
 * @param {Lettering[]} legend
 * @param {Box} graph
 */
function legendCentres(legend, graph) {
  const column = Math.max(0, ...legend.map((entry) => entry.width)) + LEGEND_COLUMN_GAP;
  const count = Math.max(
    1,
    Math.min(legend.length, Math.floor((graph.right - graph.left + LEGEND_COLUMN_GAP) / column)),
  );
  const left = (graph.left + graph.right - count * column + LEGEND_COLUMN_GAP) / 2;
  /** @type {(entry: Lettering) => number} */
  const baselineOf = (entry) => entry.lines[0]?.y ?? 0;
  /** @type {Point[]} */
  const centres = [];
  let top = graph.bottom - 2 * LEGEND_ROW_GAP;
  for (let i = 0; i < legend.length; i += count) {
    const row = legend.slice(i, i + count);
    const baseline = top - Math.max(...row.map((entry) => entry.height / 2 - baselineOf(entry)));
    centres.push(
      ...row.map((entry, j) => ({
        x: left + j * column + entry.width / 2,
        y: baseline - baselineOf(entry),
      })),
    );
    top =
      baseline -
      Math.max(...row.map((entry) => entry.height / 2 + baselineOf(entry))) -
      LEGEND_ROW_GAP;
  }
  return centres;
}
