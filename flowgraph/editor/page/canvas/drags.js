/**
 * What each kind of drag does. While it lasts it only shows a draft: the store is changed once,
 * at its end, so it is one step of undo, and there is nothing to take back if it is cancelled.
 */

import { newId } from "../store.js";
import { bendForLabel, bendThrough, labelAtNearest } from "./bends.js";
import { boundsOf, distance, holds } from "./bezier.js";
import { addBranch, newBranch } from "./commands.js";
import { newNode, rounded, withNodesMoved, withPart, withShape } from "./edits.js";
import { isInside } from "./geometry.js";
import { pointAlong } from "./grips.js";
import { snapped, unsnapped } from "./placing.js";

/** @import { Sketch, SketchBranch, SketchNode } from "../types.js" */
/** @import { Point } from "./bezier.js" */
/** @import { Board } from "./board.js" */
/** @import { Part } from "./edits.js" */

/**
 * @typedef {object} Drag
 * @property {(point: Point, isSnapping: boolean) => void} move
 * @property {() => void} [end]
 * @property {() => void} [cancel]
 */

export const TURN = 15; // degrees, to which a self-loop snaps
const STRAIGHT = 7; // pixels of bulge, within which a branch snaps to straight
const CATCH = { head: 14, tail: 24 }; // points round a node, within which a new branch ends on it
const ON_TOP = "Two nodes cannot share a place. To join them, drag from the handle, or hold Shift.";

/**
 * A drag that changes the sketch's geometry.
 * @param {Board} board
 * @param {(point: Point, isSnapping: boolean) => Sketch} draftAt
 * @returns {Drag}
 */
function reshaping({ store, drawing }, draftAt) {
  let draft = store.sketch;
  return {
    move(point, isSnapping) {
      draft = draftAt(point, isSnapping);
      drawing.preview(draft);
    },
    end: () => store.replace(draft),
  };
}

/**
 * Move the selected nodes. It is the one that leads that snaps.
 * @param {Board} board
 * @param {SketchNode} lead
 * @param {Point} start
 */
export function moving(board, lead, start) {
  const { sketch, selection } = board.store;
  const others = sketch.nodes.filter((node) => !selection.has(node.id));
  let place = { x: lead.x, y: lead.y };
  const { move, end } = reshaping(board, (point, isSnapping) => {
    const free = { x: lead.x + point.x - start.x, y: lead.y + point.y - start.y };
    place = isSnapping ? snapped(free, others) : unsnapped(free);
    const { x, y } = place;
    const inLine = others.filter((other) => other.x === x || other.y === y);
    board.drawing.aids.setAttribute(
      "d",
      inLine.map((other) => `M${x},${y}L${other.x},${other.y}`).join(""),
    );
    return withNodesMoved(sketch, selection, { x: x - lead.x, y: y - lead.y });
  });
  // Whoever drops a node on another most likely wants a branch, and would only hide the other.
  const drop = () => {
    const shapes = others.flatMap(({ id }) => board.drawing.layout.nodes.get(id) ?? []);
    if (shapes.some((shape) => isInside(shape, place))) board.app.tell(ON_TOP);
    else end?.();
  };
  return { move, end: drop };
}

/**
 * Bend a branch, or turn a self-loop.
 * @param {Board} board
 * @param {SketchBranch} branch
 * @param {Point} start
 */
export function bending(board, branch, start) {
  const { sketch } = board.store;
  const [tail, head] = [branch.from, branch.to].map((id) => board.drawing.layout.nodes.get(id));
  if (!tail || !head) return null;
  // The pointer is seldom right on the curve, which must not jump to it.
  const offset = branch.bend - bendThrough(tail, head, start);
  return reshaping(board, (point, isSnapping) => {
    const bend = bendThrough(tail, head, point) + offset;
    if (tail === head) {
      const step = isSnapping ? TURN : 1;
      return withShape(sketch, branch.id, { bend: (step * Math.round(bend / step) + 720) % 360 });
    }
    const isStraight =
      isSnapping && Math.abs(bend) * distance(tail, head) * board.view.scale < STRAIGHT;
    return withShape(sketch, branch.id, { bend: isStraight ? 0 : rounded(bend) });
  });
}

/**
 * Slide a label along its branch, or across a straight one.
 * @param {Board} board
 * @param {SketchBranch} branch
 * @param {Point} start
 */
export function sliding(board, branch, start) {
  const { sketch } = board.store;
  const { nodes, branches } = board.drawing.layout;
  const [tail, head, arrow] = [
    nodes.get(branch.from),
    nodes.get(branch.to),
    branches.get(branch.id),
  ];
  if (!tail || !head || !arrow) return null;
  return reshaping(board, (point, isSnapping) => {
    const centre = { x: arrow.label.x + point.x - start.x, y: arrow.label.y + point.y - start.y };
    const share = labelAtNearest(arrow, centre);
    const label_at = isSnapping && Math.abs(share - 0.5) < 0.04 ? 0.5 : share;
    return withShape(sketch, branch.id, {
      label_at,
      bend: bendForLabel(tail, head, branch.bend, centre),
    });
  });
}

/**
 * Draw a branch to another node, to the same one, or to a new one.
 * @param {Board} board
 * @param {SketchNode} tail
 * @returns {Drag}
 */
export function connecting(board, tail) {
  const { sketch } = board.store;
  const [id, fresh] = [newId(), newNode(sketch, tail)];
  /** @type {Part} */
  let part = newBranch(board, tail.id, tail, id);
  /** @type {(point: Point, margin: (node: SketchNode) => number) => SketchNode | undefined} */
  const nodeNear = (point, margin) =>
    sketch.nodes.findLast((node) => {
      const shape = board.drawing.layout.nodes.get(node.id);
      return shape && isInside(shape, point, margin(node));
    });
  return {
    move(point, isSnapping) {
      const near =
        nodeNear(point, () => 0) ??
        nodeNear(point, (node) => (node === tail ? CATCH.tail : CATCH.head));
      const head = near ?? {
        ...fresh,
        ...(isSnapping ? snapped(point, sketch.nodes) : unsnapped(point)),
      };
      if (!near || near.id !== part.branches[0].to) part = newBranch(board, tail.id, head, id);
      board.drawing.preview(withPart(sketch, part));
    },
    end: () => addBranch(board, part),
  };
}

/**
 * Select the nodes in a box, and the branches whose middles are in it.
 * @param {Board} board
 * @param {Point} start
 * @returns {Drag}
 */
export function boxing(board, start) {
  const before = board.store.selection;
  const { layout, aids } = board.drawing;
  const places = [
    ...layout.nodes,
    ...[...layout.branches].map(([id, arrow]) => /** @type {const} */ ([id, pointAlong(arrow)])),
  ];
  return {
    move(point) {
      const box = boundsOf([start, point]);
      aids.setAttribute("d", `M${box.left},${box.bottom}H${box.right}V${box.top}H${box.left}Z`);
      board.select([
        ...before,
        ...places.filter(([, place]) => holds(box, place, 0)).map(([id]) => id),
      ]);
    },
    cancel: () => board.select(before),
  };
}

/**
 * Keep the point that was pressed under the pointer.
 * @param {Board} board
 * @param {Point} start
 * @returns {Drag}
 */
export function panning({ view }, start) {
  return { move: ({ x, y }) => view.pan((x - start.x) * view.scale, (start.y - y) * view.scale) };
}
