/** Which steps of a reduction a selection allows. Python checks each again, and makes it. */

/** @import { Sketch, SketchBranch } from "../types.js" */

/**
 * @typedef {object} Offer
 * @property {string} label
 * @property {"gains" | "next" | "node" | "self-loop" | "series" | "parallel"} rule
 * @property {string[]} ids What it works on.
 */

/**
 * The steps on offer, the likeliest first. There are none until the model is whole.
 * @param {Sketch} sketch
 * @param {ReadonlySet<string>} selection
 * @returns {Offer[]}
 */
export function offersFor(sketch, selection) {
  const { nodes, branches } = sketch;
  const hasEnds = nodes.some((node) => node.source) && nodes.some((node) => node.target);
  const isWhole =
    branches.length > 0 &&
    branches.every(({ gain, rate, law, prob }) => gain || rate || law || prob);
  if (sketch.equipment || !hasEnds || !isWhole) return [];
  if (branches.some(({ gain }) => !gain))
    return [{ label: "Replace by gains", rule: "gains", ids: [] }];
  const chosen = branches.filter(({ id }) => selection.has(id));
  const [first] = selection;
  const offers = chosen.length
    ? branchOffers(sketch, chosen)
    : selection.size === 1
      ? nodeOffers(sketch, first)
      : [];
  return isReduced(sketch) ? offers : [...offers, { label: "Next step", rule: "next", ids: [] }];
}

/**
 * Whether one branch from the source to the target is all that is left.
 * @param {Sketch} sketch
 */
export function isReduced({ nodes, branches }) {
  const source = nodes.find((node) => node.source && !node.target);
  const target = nodes.find((node) => node.target && !node.source);
  const isDirect = branches.every(({ from, to }) => from === source?.id && to === target?.id);
  return nodes.length === 2 && branches.length <= 1 && isDirect;
}

/**
 * @param {Sketch} sketch
 * @param {string} id
 * @returns {Offer[]}
 */
function nodeOffers({ nodes, branches }, id) {
  const node = nodes.find((item) => item.id === id);
  if (!node) return [];
  // To remove a plain input or output would only put another in its place.
  const isInput = node.source && !branches.some(({ to }) => to === id);
  const isOutput = node.target && !branches.some(({ from, to }) => from === id && to !== id);
  /** @type {Offer[]} */
  const offers = [];
  if (branches.some(({ from, to }) => from === id && to === id))
    offers.push({ label: "Remove self-loop", rule: "self-loop", ids: [id] });
  if (!isInput && !isOutput) offers.push({ label: "Remove node", rule: "node", ids: [id] });
  return offers;
}

/**
 * One branch stands for all those that are parallel to it, or in series with it.
 * @param {Sketch} sketch
 * @param {SketchBranch[]} chosen
 * @returns {Offer[]}
 */
function branchOffers(sketch, chosen) {
  const [{ from, to }] = chosen;
  /** @type {Offer[]} */
  const offers = [];
  /** @type {(label: string, rule: Offer["rule"], group: SketchBranch[]) => void} */
  const offer = (label, rule, group) => {
    if (group.length > 1 && chosen.every((branch) => group.includes(branch)))
      offers.push({ label, rule, ids: group.map(({ id }) => id) });
  };
  const pool = chosen.length > 1 ? chosen : sketch.branches;
  const parallel = pool.filter((branch) => branch.from === from && branch.to === to);
  offer("Join parallel branches", "parallel", parallel);
  offer("Join in series", "series", chainThrough(sketch, chosen[0], pool));
  if (from === to && chosen.every((branch) => parallel.includes(branch))) {
    offers.push({ label: "Remove self-loop", rule: "self-loop", ids: [from] });
  }
  return offers;
}

/**
 * The longest run of branches of a pool, through nodes that have no other branch and no role.
 * @param {Sketch} sketch
 * @param {SketchBranch} branch
 * @param {SketchBranch[]} pool
 */
function chainThrough({ nodes, branches }, branch, pool) {
  const chain = new Set([branch]);
  const joints = new Set();
  for (const link of chain) {
    for (const node of nodes.filter(
      ({ id, source, target }) => (id === link.from || id === link.to) && !source && !target,
    )) {
      const into = branches.filter(({ to }) => to === node.id);
      const out = branches.filter(({ from }) => from === node.id);
      if (
        into.length !== 1 ||
        out.length !== 1 ||
        !pool.includes(into[0]) ||
        !pool.includes(out[0])
      )
        continue;
      chain.add(into[0]).add(out[0]);
      joints.add(node.id);
    }
  }
  // A ring by itself has no first branch.
  return joints.size < chain.size ? [...chain] : [];
}
