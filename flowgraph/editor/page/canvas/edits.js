/** Changes to a sketch. Nothing here knows of the page. */

import { newId } from "../store.js";

/** @import { Sketch, SketchBranch, SketchNode } from "../types.js" */
/** @import { Point } from "./bezier.js" */

/** @typedef {{nodes: SketchNode[], branches: SketchBranch[]}} Part Some nodes and branches. */

const MOST = { nodes: 60, branches: 200 };

/**
 * Why a part is too much to add, or "" if it is not.
 * @param {Sketch} sketch
 * @param {Part} added
 */
export function lackOfRoom(sketch, added) {
  for (const kind of /** @type {const} */ (["nodes", "branches"])) {
    const count = added[kind].length;
    if (count && sketch[kind].length + count > MOST[kind]) {
      return `The editor draws at most ${MOST[kind]} ${kind}, and this would make ${sketch[kind].length + count}. Delete some first. A larger model can be written as a file or in Python.`;
    }
  }
  return "";
}

/**
 * The first free name that counts on from another, as x2 does from x1. Failing that, the least free
 * number.
 * @param {SketchNode[]} nodes
 * @param {string} [after]
 */
export function freeName(nodes, after = nodes.at(-1)?.name ?? "") {
  const taken = new Set(nodes.map((node) => node.name));
  const [, stem = "", digits = "", end = ""] = /^(.*?)(\d{1,9})(\}?)$/.exec(after) ?? [];
  for (let number = digits ? Number(digits) + 1 : 0; ; number++) {
    const name = stem + String(number).padStart(digits.length, "0") + end;
    if (!taken.has(name)) return name;
  }
}

/**
 * @param {Sketch} sketch
 * @param {Point} place
 * @returns {SketchNode}
 */
export function newNode({ nodes }, { x, y }) {
  return { id: newId(), name: freeName(nodes), x, y, ...(nodes.length ? {} : { source: true }) };
}

/**
 * The sketch with a part added.
 * @param {Sketch} sketch
 * @param {Part} part
 * @returns {Sketch}
 */
export function withPart(sketch, { nodes, branches }) {
  return {
    ...sketch,
    nodes: [...sketch.nodes, ...nodes],
    branches: [...sketch.branches, ...branches],
  };
}

/**
 * The sketch with some of its nodes shifted.
 * @param {Sketch} sketch
 * @param {ReadonlySet<string>} ids
 * @param {Point} shift
 * @returns {Sketch}
 */
export function withNodesMoved(sketch, ids, shift) {
  /** @type {(node: SketchNode) => SketchNode} */
  const moved = (node) => ({ ...node, x: rounded(node.x + shift.x), y: rounded(node.y + shift.y) });
  return { ...sketch, nodes: sketch.nodes.map((node) => (ids.has(node.id) ? moved(node) : node)) };
}

/**
 * The sketch with one branch reshaped.
 * @param {Sketch} sketch
 * @param {string} id
 * @param {{bend?: number, label_at?: number}} shape
 * @returns {Sketch}
 */
export function withShape(sketch, id, shape) {
  return {
    ...sketch,
    branches: sketch.branches.map((branch) =>
      branch.id === id ? { ...branch, ...shape } : branch,
    ),
  };
}

/**
 * A length or a share, short enough to read in a saved file.
 * @param {number} value
 */
export function rounded(value) {
  return Math.round(1000 * value) / 1000 || 0;
}

/**
 * Remove some items, and the branches that would be left loose.
 * @param {Sketch} draft
 * @param {ReadonlySet<string>} ids
 */
export function removeItems(draft, ids) {
  draft.nodes = draft.nodes.filter((node) => !ids.has(node.id));
  draft.branches = draft.branches.filter(
    (branch) => ![branch.id, branch.from, branch.to].some((id) => ids.has(id)),
  );
}

/**
 * Give a role to some nodes, or take it away if they all have it.
 * @param {Sketch} draft
 * @param {ReadonlySet<string>} ids
 * @param {"source" | "target"} role
 */
export function toggleRole(draft, ids, role) {
  const nodes = draft.nodes.filter((node) => ids.has(node.id));
  const isGiven = !nodes.every((node) => node[role]);
  // New sources take the place of the old ones, but there may be many targets.
  const old = role === "source" && isGiven ? draft.nodes : nodes;
  for (const node of old) delete node[role];
  if (isGiven) for (const node of nodes) node[role] = true;
  const isShared = draft.nodes.filter((node) => node.source).length > 1;
  for (const node of draft.nodes) if (!(isShared && node.source)) delete node.start;
}

/**
 * What is copied of a selection: its nodes with the branches among them, and its own branches.
 * @param {Sketch} sketch
 * @param {ReadonlySet<string>} ids
 * @returns {Part}
 */
export function partOf({ nodes, branches }, ids) {
  return {
    nodes: nodes.filter((node) => ids.has(node.id)),
    branches: branches.filter(({ id, from, to }) => ids.has(id) || (ids.has(from) && ids.has(to))),
  };
}

/**
 * A copy of a part that can join a sketch: it has fresh ids and free names, and is no second
 * source. A branch whose end was not copied joins the old node, if that is still there.
 * @param {Sketch} sketch
 * @param {Part} part
 * @param {Point} shift
 * @returns {Part}
 */
export function copyFor(sketch, part, shift) {
  const all = [...sketch.nodes];
  const hasSource = all.some((node) => node.source);
  const ids = new Map(all.map(({ id }) => [id, id]));
  for (const node of part.nodes) {
    const name = all.some((other) => other.name === node.name)
      ? nameOfCopy(all, node.name)
      : node.name;
    const copy = {
      ...node,
      id: newId(),
      name,
      x: rounded(node.x + shift.x),
      y: rounded(node.y + shift.y),
    };
    if (hasSource) {
      delete copy.source;
      delete copy.start;
    }
    ids.set(node.id, copy.id);
    all.push(copy);
  }
  const branches = part.branches.flatMap((branch) => {
    const [from, to] = [ids.get(branch.from), ids.get(branch.to)];
    return from && to ? [{ ...branch, id: newId(), from, to }] : [];
  });
  return { nodes: all.slice(sketch.nodes.length), branches };
}

/**
 * @param {SketchNode[]} nodes
 * @param {string} name
 */
function nameOfCopy(nodes, name) {
  return freeName(nodes, /\d\}?$/.test(name) ? name : `${name}1`);
}
