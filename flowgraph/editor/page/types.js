/**
 * What the page and Python say to each other, and what the parts of the page share.
 * Lengths are in points, and y runs upwards, as in a saved model.
 */

/**
 * A model as it is being drawn, which may be half made. Every value is text as it was typed, and
 * a field that is empty is left out. `kept` holds what the editor does not show: only Python reads it.
 * @typedef {object} Sketch
 * @property {SketchNode[]} nodes
 * @property {SketchBranch[]} branches
 * @property {Record<string, string>} parameters A value or a law for some of the model's names.
 * @property {string} [name]
 * @property {string} [unit] The unit of time.
 * @property {string} [kept]
 * @property {boolean} [equipment] The graph is built from a system of units, so only the
 *   parameters can be edited. It has no nodes if it is too large to draw.
 */

/**
 * @typedef {object} SketchNode
 * @property {string} id Unique among nodes and branches. It outlasts a change of name.
 * @property {string} name
 * @property {number} x
 * @property {number} y
 * @property {boolean} [source]
 * @property {string} [start] The probability of starting here, if there are several sources.
 * @property {boolean} [target]
 * @property {string} [label]
 * @property {string} [reward]
 * @property {string} [cost]
 * @property {string} [kept]
 */

/**
 * @typedef {object} SketchBranch
 * @property {string} id
 * @property {string} from A node's id.
 * @property {string} to
 * @property {number} bend The bulge as a share of the chord, positive to the left; for a
 *   self-loop, its direction in degrees.
 * @property {number} label_at From 0 to 1 along the branch.
 * @property {string} [gain]
 * @property {string} [rate]
 * @property {string} [prob]
 * @property {string} [law]
 * @property {string} [clock]
 * @property {string} [copies]
 * @property {string} [restart] Names of clocks, with commas between them.
 * @property {string} [label]
 * @property {string} [reward]
 * @property {string} [cost]
 * @property {string} [kept]
 */

/**
 * Typeset text, as the outlines that `draw` would print. Each line is an SVG path, to be drawn with
 * `translate(x y) scale(scale)` from the label's centre.
 * @typedef {object} Lettering
 * @property {number} width
 * @property {number} height
 * @property {string} text
 * @property {{d: string, x: number, y: number, scale: number}[]} lines
 */

/**
 * @typedef {object} Problem
 * @property {string} message
 * @property {string[]} at The ids of the nodes and branches at fault; none if it is the whole model.
 * @property {string} [parameter] The parameter whose value is at fault.
 * @property {"error" | "unfinished"} kind A mistake, or something that is still to be given.
 */

/**
 * What Python makes of a sketch at once, with no solving.
 * @typedef {object} Picture
 * @property {Record<string, Lettering>} labels By id. A branch with no text has none.
 * @property {Record<string, Lettering>} starts The labels of the sources' arrows, by node.
 * @property {Lettering[]} legend Labels that were too long for their branches.
 * @property {Problem[]} problems
 * @property {{name: string, law: boolean}[]} parameters The names that can be given a value or a law.
 */

/**
 * The way to Python: a local server, or a notebook's kernel. A request has one reply or several.
 * If Python refuses it, the promise is rejected with an Error whose message is for the user.
 * @typedef {object} Host
 * @property {"server" | "notebook"} kind
 * @property {(method: string, params: object) => Promise<any>} ask Gives the only reply.
 * @property {(method: string, params: object, onReply: (reply: any) => void) => Promise<void>} follow
 *   Hands over each reply as it comes.
 */

/**
 * @typedef {object} App
 * @property {HTMLElement} root The editor's outermost element. Listen for keys here, not on the window.
 * @property {Host} host
 * @property {import("./store.js").Store} store
 * @property {(message: string, kind?: "note" | "error") => void} tell Shows a passing message.
 */

export {};
