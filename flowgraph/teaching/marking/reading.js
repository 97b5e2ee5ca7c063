// Text to trees, in the graph's own names. It is the twin of reading.py, which explains it.

/** @import { Names, Spelling, Tree } from "./types.js" */
/** @typedef {{tree: Tree, doubt: number, query: string}} Reading */

const [LONGEST, LONGEST_RUN, LONGEST_NAME, DEEPEST] = [4000, 400, 40, 60];
const [MOST_SPLITS, MOST_READINGS] = [4, 24];
const CLOSING = new Map(Object.entries({ "(": ")", "[": "]", "{": "}" }));
const BUILT_IN = ["exp", "sqrt", "log", "ln"];
export const FREE = 0;
const USUAL = 1;
export const OPEN = 2;

/** The text cannot be marked until the student says what it means. */
export class Question extends Error {}
/** The text is no formula. */
export class Unreadable extends Error {}

/** @type {(text: string, spelling: Spelling) => string} */
export function plain(text, { raised, rules }) {
  if (text.length > LONGEST) throw new Unreadable("it is too long");
  /** @type {(text: string, rule: string[]) => string} */
  const apply = (text, [pattern, by]) => text.replace(new RegExp(pattern, "g"), by);
  const simple = raised.reduce(apply, text).normalize("NFKC");
  return rules.reduce(apply, simple.trim().replace(/\s+/g, " "));
}

/** @type {(table: object, name: string) => string | undefined} */
const spelt = (table, name) =>
  [name.replaceAll(",", "_"), name.replace(/[_,]/g, "")].find((x) => Object.hasOwn(table, x));
/** @type {(kind: string, parts: Tree[], text?: string) => Tree} */
const node = (kind, parts, text = "") => ({ kind, parts, text });
/** @type {(kind: string, parts: Tree[]) => Tree} */
const joined = (kind, parts) => (parts.length > 1 ? node(kind, parts) : parts[0]);
/** @type {(tree: Tree, negated: boolean) => Tree} */
const signed = (tree, negated) => (negated ? node("minus", [tree]) : tree);

/** @type {(text: string, names: Names, token: string) => Reading[]} */
export function readings(text, names, token) {
  const [found, errors] = [/** @type {Reading[]} */ ([]), /** @type {unknown[]} */ ([])];
  /** @type {Map<string, number>[]} */
  const queue = [new Map()];
  const seen = new Set();
  for (const taken of queue) {
    const parser = new Parser(names, taken);
    try {
      found.push(parser.whole(text, token));
    } catch (error) {
      errors.push(error);
    }
    for (const next of parser.others()) {
      const key = [...next].sort().join();
      if (!seen.has(key) && queue.length < MOST_READINGS) queue.push(next);
      seen.add(key);
    }
  }
  if (!found.length) throw errors[0];
  return found;
}

class Parser {
  /** @type {Map<string, {options: number, doubt: number, query: string}>} */
  met = new Map();
  /** @type {string[][]} Each is a kind and a text. */
  tokens = [];
  place = 0;
  depth = 0;

  /**
   * @param {Names} names
   * @param {Map<string, number>} taken
   */
  constructor(names, taken) {
    this.names = names;
    this.taken = taken;
  }

  /** @param {string} key */
  choose(key, options = 2, doubt = FREE, query = "") {
    this.met.set(key, { options, doubt, query });
    return Math.min(this.taken.get(key) ?? 0, options - 1);
  }

  /** The choices that were met, with the most doubtful first. */
  choices() {
    return [...this.met].sort((a, b) => b[1].doubt - a[1].doubt);
  }

  *others() {
    for (const [key, { options }] of this.choices().filter(([key]) => !this.taken.has(key))) {
      for (let i = 1; i < options; i++) yield new Map([...this.taken, [key, i]]);
    }
  }

  /** @type {(text: string, token: string) => Reading} */
  whole(text, token) {
    const pattern = new RegExp(token, "g");
    for (let found = pattern.exec(text); found; found = pattern.exec(text)) {
      const after = text.slice(pattern.lastIndex, pattern.lastIndex + 3).trim()[0] ?? "";
      if (found[1]) {
        const number = this.number(found[1]);
        pattern.lastIndex = found.index + number.length;
        this.tokens.push(["number", number]);
      } else if (found[2]) {
        this.tokens.push(...this.split(found[2], after, found.index).map((x) => ["name", x]));
      } else this.tokens.push(["sign", found[0]]);
    }
    const tree = this.sum();
    if (this.peek()) throw this.unexpected();
    const made = this.choices().find(([key]) => this.taken.has(key));
    return { tree, doubt: FREE, query: "", ...made?.[1] };
  }

  /** @param {string} text */
  number(text) {
    const [digits, rest = ""] = text.split(/(?=e)/i);
    const isGain = [1, 2].some((n) => Object.hasOwn(this.names.own, rest.slice(0, n)));
    return isGain && !this.choose("exponent") ? digits : text;
  }

  /** @type {(piece: string, after: string) => boolean} */
  isName(piece, after) {
    const { own, lessons, functions } = this.names;
    if (/^[_,]/.test(piece)) return false;
    if ([own, lessons, functions].some((table) => spelt(table, piece))) return true;
    if (BUILT_IN.includes(piece)) return CLOSING.has(after);
    return ["pi", "π"].includes(piece) || ["e^", "s)"].includes(piece + after);
  }

  /** @type {(run: string, after: string) => string[][]} */
  splits(run, after) {
    if (run.length > LONGEST_RUN) throw new Unreadable("it is too long");
    /** @type {string[][][]} */
    const ways = [...Array.from(run, () => []), [[]]];
    for (let start = run.length - 1; start >= 0; start--) {
      for (let end = Math.min(run.length, start + LONGEST_NAME); end > start; end--) {
        const piece = run.slice(start, end);
        if (!ways[end].length || !this.isName(piece, run[end] ?? after)) continue;
        ways[start].push(...ways[end].map((rest) => [piece, ...rest]));
      }
      ways[start].splice(MOST_SPLITS);
    }
    return ways[0];
  }

  /** @type {(run: string, after: string, place: number) => string[]} */
  split(run, after, place) {
    const options = this.splits(run, after);
    if (!options.length) throw new Question(this.unknown(run));
    if (options.length === 1) return options[0];
    const ofWhole = spelt(this.names.own, run) ? USUAL : FREE;
    const [first, second] = options.map((x) => x.join("*"));
    const query = `Does ${run} mean ${first} or ${second}? Put * between the names.`;
    const doubt = options[0][1] ? OPEN : ofWhole;
    const keys = doubt ? [run, `${run} ${place}`] : [run];
    return options[Math.max(...keys.map((key) => this.choose(key, options.length, doubt, query)))];
  }

  /** @param {string} run */
  unknown(run) {
    const { shown } = this.names;
    const listed = shown.slice(0, 20).join(", ") + (shown[20] ? ", ..." : "");
    const known = listed ? `The names here are ${listed}.` : "The answer here is a number.";
    return `What is ${run.slice(0, 40)}? ${known}`;
  }

  peek(ahead = 0) {
    return this.tokens[this.place + ahead]?.[1] ?? "";
  }

  /** @param {number} count */
  ahead(count) {
    return Array.from({ length: count }, (_, i) => this.peek(i)).join("");
  }

  /** @param {string[]} signs */
  take(...signs) {
    return signs.includes(this.peek()) ? this.tokens[this.place++][1] : "";
  }

  unexpected() {
    const sign = this.peek().slice(0, 20);
    return new Unreadable(sign ? `'${sign}' is out of place` : "it ends too soon");
  }

  isNegated() {
    let negated = false;
    while (["+", "-"].includes(this.peek())) negated = negated !== (this.take("+", "-") === "-");
    return negated;
  }

  /** @returns {Tree} */
  sum() {
    const terms = [this.product()];
    while (["+", "-"].includes(this.peek())) terms.push(this.product());
    return joined("sum", terms);
  }

  product() {
    const factors = this.adjacent();
    for (let sign = this.take("*", "/"); sign; sign = this.take("*", "/")) {
      const more = this.adjacent();
      if (sign === "/") {
        const query = "How much is under the / sign? Use brackets, as in 1/(2a) or (1/2)a.";
        const under = more[1] && this.choose("/", 2, OPEN, query) ? more.length : 1;
        factors.push(node("over", [joined("product", more.splice(0, under))]));
      }
      factors.push(...more);
    }
    return joined("product", factors);
  }

  adjacent() {
    const negated = this.isNegated();
    const factors = [signed(this.power(), negated)];
    while (this.startsFactor()) factors.push(this.power());
    return factors;
  }

  startsFactor() {
    const [kind, text] = this.tokens[this.place] ?? [];
    if (kind === "number") return this.tokens[this.place - 1][0] !== "number";
    return kind === "name" || [...CLOSING.keys(), "\\frac", "√"].includes(text);
  }

  /** @returns {Tree} */
  power() {
    if (++this.depth > DEEPEST) throw new Unreadable("it is nested too deep");
    let tree = this.isExponential() ? this.exponential() : this.atom();
    if (this.take("^")) {
      const negated = this.isNegated();
      tree = node("power", [tree, signed(this.power(), negated)]);
    }
    this.depth--;
    return tree;
  }

  isExponential() {
    if (this.peek() !== "e" || this.peek(1) !== "^") return false;
    if (!Object.hasOwn(this.names.own, "e")) return true;
    return !/^[0-9.]+$/.test(this.peek(2)) && this.choose("e^") > 0;
  }

  exponential() {
    this.place += 2;
    const [isBracketed, negated] = [CLOSING.has(this.peek()), this.isNegated()];
    const factors = [this.power()];
    while (!isBracketed && this.startsFactor() && !this.choose(`e^${factors.length}`)) {
      factors.push(this.power());
    }
    return node("call", [signed(joined("product", factors), negated)], "exp");
  }

  /** @returns {Tree} */
  atom() {
    if (CLOSING.has(this.peek())) return this.bracketed();
    if (this.take("\\frac")) {
      return node("product", [this.bracketed(), node("over", [this.bracketed()])]);
    }
    if (this.take("√")) return node("call", [this.power()], "sqrt");
    const [kind = "sign", text] = this.tokens[this.place] ?? [];
    if (kind === "sign") throw this.unexpected();
    this.place++;
    return kind === "number" ? node(kind, [], text) : (this.call(text) ?? this.name(text));
  }

  bracketed() {
    const closing = CLOSING.get(this.take(...CLOSING.keys()));
    if (!closing) throw this.unexpected();
    const inside = this.sum();
    if (this.take(closing)) return inside;
    throw this.peek() ? this.unexpected() : new Unreadable("a bracket is not closed");
  }

  /** @param {string} text */
  call(text) {
    const key = spelt(this.names.functions, text);
    const opens = CLOSING.has(this.peek());
    if (!key) return BUILT_IN.includes(text) && opens ? node("call", [this.atom()], text) : null;
    if (!opens && this.ahead(2) !== "*(") return null;
    const standsAlone = spelt(this.names.own, text) || this.names.functions[key].alone;
    if (standsAlone && this.ahead(3) !== "(s)" && this.choose(text + this.ahead(4))) return null;
    this.take("*");
    return node("call", [this.atom()], key);
  }

  /** @type {(text: string) => Tree} */
  name(text) {
    const [own, lesson] = [spelt(this.names.own, text), spelt(this.names.lessons, text)];
    if (lesson && (!own || this.choose("lessons"))) {
      this.skipVariable(true);
      const values = this.names.lessons[lesson];
      if (!values) throw new Question(`Can you write ${text} out? It is still to be found.`);
      return { ...node("lesson", [], lesson), values };
    }
    if (own) {
      this.skipVariable(!Object.hasOwn(this.names.own, "s"));
      return { ...node("own", [], own), values: this.names.own[own] };
    }
    if (["pi", "π"].includes(text)) return node("call", [node("number", [], "1")], "pi");
    const key = spelt(this.names.functions, text);
    if (!key) throw new Question(this.unknown(text));
    const values = this.names.functions[key].alone;
    if (!values) throw new Question(`${text} is a function. At what point? Write ${text}(...).`);
    return { ...node("own", [], key), values };
  }

  /** @param {boolean} surely */
  skipVariable(surely) {
    if (this.ahead(3) === "(s)" && (surely || this.choose("(s)"))) this.place += 3;
  }
}
