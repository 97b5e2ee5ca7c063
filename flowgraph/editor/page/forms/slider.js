/** A field for a value, with a slider that steps through round numbers near it. */

import { html } from "../../../render/documents/dom.js";
import { showText, textField } from "./fields.js";

/** @typedef {"chance" | "whole" | "any"} Range */

const ROUND = [
  1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2, 2.2, 2.5, 2.8, 3, 3.5, 4, 4.5, 5, 5.5, 6, 7, 8, 9,
];
const CHANCES = [
  0.001,
  0.002,
  0.005,
  ...Array.from({ length: 101 }, (_, i) => i / 100),
  0.995,
  0.998,
  0.999,
];
const NUMBER = String.raw`(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?`;
// A number or a fraction, and perhaps a unit: 0.01, 1/1000, 2/yr, 3 days.
const AMOUNT = new RegExp(
  String.raw`^([+-]?${NUMBER})(?:\s*/\s*(${NUMBER})$)?(\s*/\s*[a-z]+|\s+[a-z][a-z ]*)?$`,
  "i",
);

/**
 * The number in a value's text, and what follows it. It is null for a formula.
 * @param {string} text
 */
export function amountOf(text) {
  const [, top, bottom = "1", unit = ""] = AMOUNT.exec(text.replace("−", "-")) ?? [];
  const number = Number(top) / Number(bottom);
  return Number.isFinite(number) ? { number, unit } : null;
}

/**
 * The values at which a slider stops, in rising order. They include the number itself.
 * @param {number} number
 * @param {Range} range
 */
export function stopsAround(number, range) {
  const power = Math.floor(Math.log10(Math.abs(number) || 1));
  const decades = [-2, -1, 0, 1, 2].flatMap((shift) =>
    ROUND.map((digits) => Number(`${digits}e${power + shift}`)),
  );
  const size = Math.abs(number);
  let stops = decades
    .filter((x) => x >= size / 100.5 && x <= size * 100.5)
    .map((x) => x * Math.sign(number));
  if (number === 0) stops = Array.from({ length: 41 }, (_, i) => (i - 20) / 20);
  if (range === "chance") stops = CHANCES;
  if (range === "whole")
    stops = Array.from({ length: 20 }, (_, i) => i + Math.max(1, Math.round(number) - 10));
  return [...new Set([...stops, number])].sort((a, b) => a - b);
}

/** @param {number} number */
function numberText(number) {
  const short = Number(number.toPrecision(12));
  const size = Math.abs(short);
  return size && (size < 1e-4 || size >= 1e7)
    ? short.toExponential().replace("+", "")
    : String(short);
}

/**
 * @param {string} label The field's name for screen readers.
 * @param {(text: string, gesture: unknown) => void} onChange One slide is one gesture.
 */
export function valueControl(label, onChange) {
  /** @type {number[]} */
  let stops = [];
  let unit = "";
  let gesture = {};
  /** What the stops were last made for, or moved to. They stay put while the slider moves. */
  let shown = "";
  const field = textField(label, (text) => onChange(text, null), "symbol");
  const slider = html("input", {
    type: "range",
    "aria-label": `${label} slider`,
    oninput() {
      const text = numberText(stops[slider.valueAsNumber]) + unit;
      shown = shown.replace(/:.*/s, `:${text}`);
      onChange(text, gesture);
    },
    onpointerdown: startGesture,
    onfocus: startGesture,
  });

  function startGesture() {
    gesture = {};
  }

  /**
   * @param {string} text
   * @param {Range} range
   * @param {string} trial Where the slider rests while there is no value.
   */
  function show(text, range, trial) {
    showText(field, text);
    slider.setAttribute("aria-valuetext", text || "no value");
    slider.classList.toggle("fg-unset", !text);
    if (shown === `${range} ${trial}:${text}`) return;
    shown = `${range} ${trial}:${text}`;
    const amount = amountOf(text || trial);
    slider.disabled = !amount;
    if (!amount) return;
    unit = amount.unit;
    stops = stopsAround(amount.number, range);
    slider.max = String(stops.length - 1);
    slider.valueAsNumber = stops.indexOf(amount.number);
  }

  return { field, slider, show };
}
