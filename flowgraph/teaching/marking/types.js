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
 * @property {Values} gain
 */

/** @typedef {string[]} Values A decimal for each sample point. */

/**
 * A function of the graph, as `Function` in values.py.
 * @typedef {{shape: string[], atZero: Values, table: string[][], alone: Values | null}} Known
 */

/**
 * What an answer may use, by spelling, and the number of digits to work with.
 * @typedef {object} Names
 * @property {Record<string, Values>} own
 * @property {Record<string, Values | null>} lessons L1, Δ, q01 and so on; null if not yet earned.
 * @property {Record<string, Known>} functions
 * @property {string[]} shown
 * @property {number} digits
 * @property {string} pi
 */

/**
 * A thing to be found. Each outcome has some places in `Scheme.slips`, and what those slips give.
 * @typedef {{rights: Values[], tolerance: string, outcomes: [number[], Values][]}} Target
 */

/** @typedef {{raised: string[][], rules: string[][], token: string}} Spelling From spelling.py. */

/** @typedef {{kind: string, text: string, parts: Tree[], values?: Values}} Tree A formula. */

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
 * @property {Names} names
 * @property {Target} delta
 * @property {Target[]} cofactors
 * @property {Target} gain
 * @property {{names: Names, target: Target} | null} mean
 * @property {[string, string, number[], number[]][]} slips Each one's kind, text, paths and loops.
 * @property {Record<string, string>} reminders What to say if no slip gives a wrong answer.
 * @property {Spelling} spelling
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
 * A cofactor may use Δ, and the gain Δ1, Δ2, ... too, since the page asks for those first.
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
