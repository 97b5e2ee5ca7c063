// What the page, mark.js and scheme.py share. Every index counts from 0.

/**
 * @typedef {object} Branch
 * @property {number} tail An index into `Scheme.nodes`.
 * @property {number} head
 * @property {string} key The key among parallel branches.
 */

/**
 * A forward path or a loop.
 * @typedef {object} Route
 * @property {number[]} nodes Indices into `Scheme.nodes`. A loop does not repeat its first.
 * @property {number[]} branches Indices into `Scheme.branches`.
 */

/**
 * What `scheme_of` gives. It is about the graph of gains, `Problem.gains`.
 * @typedef {object} Scheme
 * @property {string[]} nodes Their names, in the graph's order.
 * @property {Branch[]} branches In the order of `edges(graph)`, and so of `Notation.gains`.
 * @property {number[]} sources
 * @property {number[]} targets
 * @property {Route[]} paths In the order of `mason` and of the worked solution.
 * @property {Route[]} loops
 * @property {number[][]} groups The groups of two or more loops that do not touch.
 * @property {boolean} hasMean Whether there is a mean time to ask for.
 * @property {string[]} symbols The names to offer on a keypad, as they are shown: "G1", "λ", "g(".
 */

/**
 * What the student has got right so far. The page keeps it.
 * @typedef {object} Work
 * @property {number[]} paths Indices into `Scheme.paths`, in the student's order: P1, P2, ...
 * @property {number[]} loops Indices into `Scheme.loops`, likewise.
 */

/**
 * One thing to mark.
 * - "path", "loop": a traced route. Its branches may be in any order.
 * - "paths", "loops": the claim that `Work` has all of them.
 * - "group": one group of loops that do not touch. "groups": all such groups, perhaps none.
 *   Their numbers are places in `Work.loops`, so 0 is the student's L1.
 * - "cofactor": `path` is a place in `Work.paths`, so 0 is the student's P1.
 * @typedef {{kind: "path" | "loop", branches: number[]}
 *   | {kind: "paths" | "loops"}
 *   | {kind: "group", loops: number[]}
 *   | {kind: "groups", groups: number[][]}
 *   | {kind: "delta" | "gain" | "mean", text: string}
 *   | {kind: "cofactor", path: number, text: string}} Step
 */

/**
 * @typedef {object} Mark
 * @property {"right" | "wrong" | "question"} verdict A question is neither: ask, and count nothing.
 * @property {string} message Plain text for the student. It does not give the answer away.
 * @property {string[]} slips The kinds of slip that give a wrong answer, such as "path-missed".
 * @property {number} [index] For a right path or loop, what to add to `Work`.
 */

export {};
