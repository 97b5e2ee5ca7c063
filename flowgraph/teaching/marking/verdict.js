// Whether a typed formula is right, and if not which slip gives it. It is the twin of verdict.py.

import {
  abs,
  atMost,
  big,
  exp,
  gap,
  least,
  length,
  log,
  minus,
  ONE,
  over,
  place,
  plus,
  power,
  setDigits,
  times,
  total,
  ZERO,
} from "./decimal.js";
import { FREE, OPEN, plain, Question, readings, Unreadable } from "./reading.js";

/** @import { Big } from "./decimal.js" */
/** @import { Reading } from "./reading.js" */
/** @import { Known, Names, Spelling, Target, Tree } from "./types.js" */
/**
 * @typedef {object} Verdict
 * @property {"right" | "wrong" | "question" | "unreadable"} kind
 * @property {string} [query] What to ask, or why it is unreadable.
 * @property {number[]} [slips] Places in `Scheme.slips`.
 * @property {Tree} [tree]
 */
/** @typedef {{slips: number[], values: Big[]}} Outcome */

const MORE_DIGITS = "That is close. Can you give it exactly, or to more digits?";
const ONE_FORMULA = "Can you write it as one formula, with no 'where'?";
const SIDES_DIFFER = "The sides of your = sign are not equal. Which is your answer?";
const [MOST_ROUNDED, MOST_SIDES, FEWEST_DIGITS, MOST_DIGITS] = [60, 12, 3, 11];
const [FURTHEST, SLIP_TOLERANCE, SURE, NEAR] = ["0.02", "1e-10", "1e-5", "0.005"].map(big);
// The series for exp and log lose some digits, and take long enough to be counted.
const [GUARD_DIGITS, MOST_SERIES] = [20, 3000];

/** @type {Map<string, Big>} */
const series = new Map();

/** @type {(tree: Tree) => Tree[]} */
const walk = (tree) => [tree, ...tree.parts.flatMap(walk)];
/** @type {(verdict: Verdict, letters: string) => boolean} */
const uses = ({ tree }, letters) =>
  !!tree && walk(tree).some((x) => x.kind === "lesson" && letters.includes(x.text[0]));
/** @type {(side: string) => boolean} */
const isLabel = (side) => !/[-+]|^[ ({[]*[0-9.]|frac[ {]*[0-9]/.test(side);
/** @type {(text: string) => boolean} */
const isWhole = (text) => /^[0-9]+$/.test(text);

/** @type {(text: string, names: Names, target: Target, spelling: Spelling) => Verdict} */
export function judge(text, names, target, spelling) {
  if (/\bwhere\b/.test(text)) return { kind: "question", query: ONE_FORMULA };
  setDigits(names.digits + GUARD_DIGITS);
  series.clear();
  /** @type {(side: string) => Verdict} */
  const ofSide = (side) => ofReadings(readings(side, names, spelling.token), names, target);
  return attempt(() => {
    const sides = plain(text, spelling)
      .split("=")
      .filter((side) => side.trim());
    const found = (sides.length ? sides : [""]).slice(-MOST_SIDES);
    return ofChain(found.map((side) => ({ label: isLabel(side), ...attempt(() => ofSide(side)) })));
  });
}

/** @type {(work: () => Verdict) => Verdict} */
function attempt(work) {
  try {
    return work();
  } catch (error) {
    if (error instanceof Question) return { kind: "question", query: error.message };
    if (error instanceof Unreadable) return { kind: "unreadable", query: error.message };
    throw error;
  }
}

/** @type {(sides: (Verdict & {label: boolean})[]) => Verdict} */
function ofChain(sides) {
  const end = () => sides[sides.length - 1];
  while (sides[1] && end().label && end().kind === "question" && !end().tree) sides.pop();
  while (sides[1] && sides[0].label && sides[0].kind !== "right") sides.shift();
  const last = end();
  if (last.kind === "unreadable") return last;
  const isRight = sides.some((x) => x.kind === "right");
  if (isRight && sides.some((x) => x.kind === "wrong" && (x === last || !uses(x, "LP")))) {
    return { kind: "question", query: SIDES_DIFFER };
  }
  return isRight && last.query === MORE_DIGITS ? { kind: "right" } : last;
}

/** @type {(found: Reading[], names: Names, target: Target) => Verdict} */
function ofReadings(found, names, target) {
  const answers = found
    .map((reading) => ({ ...reading, answer: new Answer(reading.tree, names, target) }))
    .filter(({ answer }) => answer.values.some(Boolean));
  if (!answers.length) {
    throw new Unreadable("it divides by zero, or is not a real number of a usable size");
  }
  const [first] = answers;
  const open = answers.find((x) => x.doubt === OPEN && !x.answer.equals(first.answer.values));
  if (open) return { kind: "question", query: open.query, tree: first.tree };
  const good = answers
    .toSorted((a, b) => a.doubt - b.doubt)
    .find(({ answer }) => answer.isExact() || answer.isRounded());
  if (good && (good.doubt === FREE || good === first)) return good.answer.verdict();
  if (good) return { kind: "question", query: good.query, tree: first.tree };
  const free = answers.filter((x) => x.doubt === FREE);
  const judged = (free.length ? free : [first]).map((x) => x.answer.verdict());
  return judged.find((x) => x.slips?.length || x.kind !== "wrong") ?? judged[0];
}

/** One reading of an answer, in numbers. A value is null where it is undefined. */
class Answer {
  /** @type {Big[] | undefined} */
  #room;

  /**
   * @param {Tree} tree
   * @param {Names} names
   * @param {Target} target
   */
  constructor(tree, names, target) {
    this.tree = tree;
    this.names = names;
    this.target = target;
    this.rights = target.rights.map((values) => values.map(big));
    this.right = this.rights[0];
    this.tolerance = big(target.tolerance);
    this.values = this.atPoints("", ZERO);
    this.isLone = walk(tree).every((x) => ["number", "minus"].includes(x.kind));
  }

  /** @type {(moved: string, by: Big) => (Big | null)[]} */
  atPoints(moved, by) {
    return this.right.map((_, point) => {
      try {
        return value(this.tree, { point, names: this.names, moved, by });
      } catch (error) {
        if (error instanceof RangeError) return null;
        throw error;
      }
    });
  }

  /** @type {(other: (Big | null)[], test: (x: Big, y: Big, point: number) => boolean) => boolean} */
  everywhere(other, test) {
    return other.every((y, i) => !!this.values[i] && !!y && test(this.values[i], y, i));
  }

  /** @type {(other: (Big | null)[], room?: Big[]) => boolean} */
  equals(other, room = []) {
    return this.everywhere(other, (x, y, i) =>
      atMost(gap(x, y), plus(times(this.tolerance, abs(y)), room[i] ?? ZERO)),
    );
  }

  isExact() {
    return this.rights.some((right) => this.equals(right));
  }

  /** The numbers that may have been rounded, each with its count of significant digits. */
  literals() {
    const texts = [...new Set(numbers(this.tree))];
    if (!this.isLone && texts.every(isWhole)) return [];
    return texts
      .filter((text) => big(text).m && (!isWhole(text) || text.length >= FEWEST_DIGITS))
      .slice(0, Math.min(MOST_ROUNDED, Math.floor(20000 / walk(this.tree).length)))
      .map((text) => {
        const trimmed = Math.max(text.replace(/^0+|0+$/g, "").length, FEWEST_DIGITS);
        return { text, digits: this.isLone && isWhole(text) ? trimmed : length(big(text)) };
      });
  }

  /** How far it could move, if numbers were out by so many tenths of their last digit. */
  roomFor(/** @type {{text: string, digits: number, tenths: number}[]} */ errors) {
    let room = this.right.map(() => ZERO);
    for (const { text, digits, tenths } of errors) {
      const error = { m: BigInt(tenths), e: place(big(text)) - Math.min(digits, MOST_DIGITS) };
      room = this.atPoints(text, error).map((x, i) => {
        const move = x && this.values[i] ? gap(x, this.values[i]) : big("1e100000000000000");
        return plus(room[i], times(move, big("1.02")));
      });
    }
    return room;
  }

  room() {
    const sensible = () => this.literals().filter((x) => x.digits >= FEWEST_DIGITS);
    this.#room ??= this.roomFor(sensible().map((x) => ({ ...x, tenths: 5 })));
    return this.#room;
  }

  isRounded() {
    /** @type {(x: Big, y: Big) => boolean} */
    const isFar = (x, y) => !atMost(gap(x, y), times(FURTHEST, abs(y)));
    return this.rights.some((y) => this.equals(y, this.room()) && !this.everywhere(y, isFar));
  }

  isClose() {
    const errors = this.literals().map(({ text, digits }) => ({
      text,
      digits: digits === 1 ? 3 : digits,
      tenths: digits > 2 ? 10 : 5,
    }));
    return this.equals(this.right, this.roomFor(errors));
  }

  /** @type {(outcome: Outcome, room?: Big[]) => boolean} */
  fits({ values }, room = []) {
    return this.everywhere(values, (x, y, i) => {
      const kept = times(SLIP_TOLERANCE, least(abs(y), gap(y, this.right[i])));
      const noise = times(this.tolerance, abs(this.right[i]));
      return atMost(gap(x, y), [kept, noise, room[i] ?? ZERO].reduce(plus));
    });
  }

  /** @returns {Verdict} */
  verdict() {
    const verdict = this.isExact() ? { kind: /** @type {const} */ ("right") } : this.inexact();
    return { ...verdict, query: verdict.kind === "question" ? MORE_DIGITS : "", tree: this.tree };
  }

  /** @returns {Verdict} */
  inexact() {
    const outcomes = this.target.outcomes.map(([slips, x]) => ({ slips, values: x.map(big) }));
    const singles = outcomes.filter((x) => x.slips.length === 1);
    const exact = singles.find((x) => this.fits(x));
    if (this.isRounded()) return this.unlessHiding(exact, singles);
    if (!exact && this.isClose()) return { kind: "question" };
    const room = this.room();
    const isSure = room.length > 1 || atMost(room[0], times(SURE, abs(this.values[0] ?? ZERO)));
    const found =
      exact ?? outcomes.find((x) => this.fits(x, isSure || x.slips.length === 1 ? room : []));
    return { kind: "wrong", slips: found?.slips };
  }

  /** @type {(exact: Outcome | undefined, singles: Outcome[]) => Verdict} */
  unlessHiding(exact, singles) {
    if (this.isLone) return { kind: exact ? "question" : "right" };
    if (exact) return { kind: "wrong", slips: exact.slips };
    /** @type {(x: Big, y: Big, point: number) => boolean} */
    const isNearer = (x, y, i) => atMost(times(big(4), gap(x, y)), gap(x, this.right[i]));
    return {
      kind: singles.some((x) => this.everywhere(x.values, isNearer)) ? "question" : "right",
    };
  }
}

/** The numbers of a formula, bar whole ones in an exponent. @type {(tree: Tree) => string[]} */
function numbers(tree) {
  if (tree.kind === "number") return [tree.text];
  return tree.parts.flatMap((part, i) =>
    numbers(part).filter((x) => !(tree.kind === "power" && i === 1 && isWhole(x))),
  );
}

/** @type {Record<string, (parts: Big[]) => Big>} */
const OPERATIONS = {
  sum: total,
  product: (parts) => parts.reduce(times),
  minus: ([x]) => minus(x),
  over: ([x]) => over(ONE, x),
  power: ([x, y]) => (y.e ? once("power", [x, y], () => power(x, y)) : power(x, y)),
  exp: ([x]) => once("exp", [x], () => exp(x)),
  log: ([x]) => once("log", [x], () => log(x)),
  ln: (parts) => OPERATIONS.log(parts),
  sqrt: ([x]) => OPERATIONS.power([x, big("0.5")]),
};

/** @type {(name: string, parts: Big[], work: () => Big) => Big} */
function once(name, parts, work) {
  const key = name + parts.map((x) => `${x.m}e${x.e}`).join();
  if (series.size > MOST_SERIES) throw new Unreadable("it is too long");
  const found = series.get(key) ?? work();
  series.set(key, found);
  return found;
}

/** @type {(tree: Tree, at: {point: number, names: Names, moved: string, by: Big}) => Big} */
function value(tree, at) {
  const { kind, text, values } = tree;
  if (values) return big(values[at.point]);
  if (kind === "number") return times(ONE, plus(big(text), text === at.moved ? at.by : ZERO));
  const parts = tree.parts.map((part) => value(part, at));
  if (kind !== "call") return OPERATIONS[kind](parts);
  if (Object.hasOwn(at.names.functions, text)) {
    return called(text, at.names.functions[text], parts[0], at.point);
  }
  return text === "pi" ? big(at.names.pi) : OPERATIONS[text](parts);
}

/** @type {(name: string, known: Known, x: Big, point: number) => Big} */
function called(name, { table, shape, atZero }, x, point) {
  const [row] = table
    .map((row) => row.map(big))
    .sort((a, b) => (atMost(gap(a[0], x), gap(b[0], x)) ? -1 : 1));
  if (row && atMost(gap(row[0], x), times(NEAR, abs(x)))) return row[1];
  if (!shape.length) {
    throw new Question(`Can you write ${name}(...) with the argument that it has in the graph?`);
  }
  const [a, b, c] = shape.map((number) => times(big(number), x));
  return over(times(big(atZero[point]), plus(ONE, a)), [ONE, b, times(c, x)].reduce(plus));
}
