/** The reliability R(t), drawn from Python's points. */

import { fill, html, svg } from "../../../render/documents/dom.js";

/** @import { Plot } from "./blocks.js" */

const WIDTH = 400;
const HEIGHT = 200;
const [LEFT, RIGHT, TOP, BOTTOM] = [34, WIDTH - 18, 8, HEIGHT - 38];
const KEY_STEPS = 50; // presses of an arrow key, from one end of the axis to the other

/**
 * Round numbers from 0 up to the end of an axis.
 * @param {number} end
 * @param {boolean} whole
 */
function ticks(end, whole) {
  const power = 10 ** Math.floor(Math.log10(end / 6));
  const round = [1, 2, 5, 10].map((x) => x * power).find((x) => end / x <= 6) ?? 10 * power;
  const step = whole ? Math.max(1, round) : round;
  return Array.from({ length: Math.floor(end / step + 1e-9) + 1 }, (_, i) => i * step);
}

/**
 * @param {number} x
 * @param {number} digits
 * @param {boolean} [isFar] Whether it needs a power of ten.
 */
function short(x, digits, isFar = x >= 1e6 || x < 1e-3) {
  const rounded = Number(x.toPrecision(digits));
  return isFar && x !== 0 ? rounded.toExponential().replace("+", "") : String(rounded);
}

/**
 * The curve near a time, as [t, R(t)]. It is one of Python's own points, and never a guess between two.
 * @param {Plot} plot
 * @param {number} time
 */
function pointNear({ times, values, whole }, time) {
  const distances = times.map((t) => Math.abs(t - (whole ? Math.round(time) : time)));
  const place = distances.indexOf(Math.min(...distances));
  return [whole ? Math.floor(times[place]) : times[place], values[place]];
}

/** @param {Plot} plot */
export function showPlot(plot) {
  const { times, values, unit, whole } = plot;
  const end = times[times.length - 1];
  const x = (/** @type {number} */ t) => LEFT + ((RIGHT - LEFT) * t) / end;
  const y = (/** @type {number} */ r) => BOTTOM + (TOP - BOTTOM) * r;
  const line = `M${times.map((t, i) => `${x(t).toFixed(1)} ${y(values[i]).toFixed(1)}`).join("L")}`;
  const across = ticks(end, whole);
  const up = [0, 0.25, 0.5, 0.75, 1];
  const grid = [
    ...across.map((t) => `M${x(t)} ${TOP}V${BOTTOM}`),
    ...up.map((r) => `M${LEFT} ${y(r)}H${RIGHT}`),
  ];
  const dot = svg("circle", { r: 4, visibility: "hidden" });
  const title = `R(t), the probability that the target is not reached by t`;
  const drawing = svg(
    "svg",
    {
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      role: "img",
      tabindex: 0,
      "aria-label": `Plot of ${title}`,
    },
    svg("path", { class: "fg-plot-area", d: `${line}V${BOTTOM}H${LEFT}Z` }),
    svg("path", { class: "fg-plot-grid", d: grid.join("") }),
    svg("path", { class: "fg-plot-line", d: line }),
    ...across.map((t) =>
      svg("text", { x: x(t), y: BOTTOM + 16 }, short(t, 6, end >= 1e6 || end < 1e-2)),
    ),
    ...up.map((r) => svg("text", { class: "fg-plot-level", x: LEFT - 6, y: y(r) + 4 }, String(r))),
    svg("text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 5 }, unit ? `Time t (${unit})` : "Time t"),
    dot,
  );
  const readout = html("figcaption", { "aria-live": "polite" }, title);

  let time = 0;
  /** @param {number} wanted */
  const read = (wanted) => {
    time = Math.min(Math.max(wanted, 0), end);
    const [t, r] = pointNear(plot, time);
    fill(dot, { cx: x(t), cy: y(r), visibility: "visible" });
    // The points are only as accurate as a drawing needs.
    readout.replaceChildren(
      html("b", {}, `R(${`${short(t, 4)} ${unit}`.trim()}) ≈ ${r.toFixed(3)}`),
    );
  };
  const leave = () => {
    fill(dot, { visibility: "hidden" });
    readout.replaceChildren(title);
  };
  drawing.addEventListener("pointermove", ({ clientX }) => {
    const box = drawing.getBoundingClientRect();
    read((end * (((clientX - box.left) * WIDTH) / box.width - LEFT)) / (RIGHT - LEFT));
  });
  drawing.addEventListener("keydown", (event) => {
    if (event.key !== "ArrowLeft" && event.key !== "ArrowRight") return;
    event.preventDefault();
    event.stopPropagation();
    read(time + (event.key === "ArrowLeft" ? -1 : 1) * Math.max(end / KEY_STEPS, whole ? 1 : 0));
  });
  fill(drawing, { onpointerleave: leave, onblur: leave });
  return html("figure", { class: "fg-plot" }, readout, drawing);
}
