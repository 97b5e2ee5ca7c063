// Decimals of any length, as values.py has them. Floats would lose a tiny term, or a huge one.
// What is not a real number of a usable size throws a RangeError.

/** @typedef {{m: bigint, e: number}} Big The number m × 10^e. */

const NOISE_DIGITS = 8;
let digits = 60;

/** @param {number} count How many digits every result keeps from now on. */
export function setDigits(count) {
  digits = count;
}

/** @type {(power: number) => bigint} */
const ten = (power) => 10n ** BigInt(power);
/** @type {(x: Big) => number} */
export const length = (x) => (x.m < 0n ? -x.m : x.m).toString().length;
/** The place of the first digit. @type {(x: Big) => number} */
export const place = (x) => x.e + length(x) - 1;

/** @type {(m: bigint, e: number) => Big} */
function rounded(m, e) {
  if (!m) return { m, e: 0 };
  if (!(Math.abs(e) < 1e15)) throw new RangeError();
  const extra = length({ m, e }) - digits - 2;
  return extra > 0 ? { m: m / ten(extra), e: e + extra } : { m, e };
}

/** @type {(text: string | number) => Big} */
export function big(text) {
  const [number, exponent = "0"] = String(text).toLowerCase().split("e");
  const [whole, fraction = ""] = number.split(".");
  return { m: BigInt(whole + fraction), e: Number(exponent) - fraction.length };
}

export const ZERO = big(0);
export const ONE = big(1);
/** @type {(x: Big) => Big} */
export const minus = (x) => ({ m: -x.m, e: x.e });
/** @type {(x: Big) => Big} */
export const abs = (x) => (x.m < 0n ? minus(x) : x);
/** @type {(x: Big, y: Big) => Big} */
export const times = (x, y) => rounded(x.m * y.m, x.e + y.e);
/** @type {(x: Big, y: Big) => Big} */
export function over(x, y) {
  const shift = digits + 2 + length(y);
  return rounded((x.m * ten(shift)) / y.m, x.e - y.e - shift);
}

/** @type {(x: Big, y: Big) => Big} */
export function plus(x, y) {
  if (!x.m || !y.m) return x.m ? x : y;
  const [high, low] = x.e > y.e ? [x, y] : [y, x];
  if (high.e - low.e > length(low) + digits + 2) return high;
  return rounded(high.m * ten(high.e - low.e) + low.m, low.e);
}

/** @type {(x: Big, y: Big) => Big} */
export const gap = (x, y) => abs(plus(x, minus(y)));
/** @type {(x: Big, y: Big) => boolean} */
export const atMost = (x, y) => plus(x, minus(y)).m <= 0n;
/** @type {(x: Big, y: Big) => Big} */
export const least = (x, y) => (atMost(x, y) ? x : y);

/** A sum, which is 0 if only the noise of rounding is left. @type {(terms: Big[]) => Big} */
export function total(terms) {
  const sum = terms.reduce(plus, ZERO);
  const noise = big(`1e${NOISE_DIGITS - digits}`);
  return terms.some((x) => atMost(abs(sum), times(abs(x), noise))) ? ZERO : sum;
}

/** @type {(x: Big) => number} */
const toFloat = (x) => Number(`${x.m}e${x.e}`);

/** @type {(x: Big) => Big} */
export function exp(x) {
  const size = Math.abs(toFloat(x));
  if (size > 1e12) throw new RangeError();
  // The series is summed for a small part of x, and then squared.
  const halvings = Math.max(0, Math.ceil(Math.log2(size)) + 12);
  const small = over(x, big(2 ** halvings));
  let [sum, term] = [ONE, ONE];
  for (let n = 1; term.m && place(term) > -digits - 2; n++) {
    term = over(times(term, small), big(n));
    sum = plus(sum, term);
  }
  for (let i = 0; i < halvings; i++) sum = times(sum, sum);
  return sum;
}

/** @type {(x: Big) => Big} */
export function log(x) {
  if (x.m <= 0n) throw new RangeError();
  if (!gap(x, ONE).m) return ZERO;
  let y = big(Math.log(toFloat({ m: x.m, e: x.e - place(x) })) + place(x) * Math.LN10);
  // Halley's method trebles the right digits at each step.
  for (let right = 3; right < digits; right *= 3) {
    const guess = exp(y);
    y = plus(y, over(times(big(2), plus(x, minus(guess))), plus(x, guess)));
  }
  return y;
}

/** @type {(base: Big, exponent: Big) => Big} */
export function power(base, exponent) {
  const n = Math.round(toFloat(exponent));
  if (Math.abs(n) > 1e6 || total([exponent, big(-n)]).m) {
    return !base.m && exponent.m > 0n ? ZERO : exp(times(exponent, log(base)));
  }
  let result = ONE;
  for (const bit of Math.abs(n).toString(2)) {
    result = times(times(result, result), bit === "1" ? base : ONE);
  }
  return n < 0 ? over(ONE, result) : result;
}
