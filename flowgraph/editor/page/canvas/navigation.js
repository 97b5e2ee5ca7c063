/** Panning and zooming by wheel, trackpad and two fingers. */

/** @import { Board } from "./board.js" */
/** @import { OnScreen, View } from "./view.js" */

const LINE = 20; // pixels, for a wheel that counts in lines
// A pinch on a trackpad comes in small steps, a wheel in large ones.
const WHEEL_ZOOM = { perPixel: 0.01, mostPixels: 20 };

/** @param {Board} board */
export function listenToWheel({ app, canvas, view }) {
  /** @param {WheelEvent} event */
  const onWheel = (event) => {
    const isZoom = event.ctrlKey || event.metaKey;
    // A notebook must scroll past an editor that nobody is using.
    if (!isZoom && app.host.kind === "notebook" && !canvas.matches(":focus-within")) return;
    event.preventDefault();
    const unit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : LINE;
    const [right, down] = [event.deltaX * unit, event.deltaY * unit];
    const pixels = Math.sign(down) * Math.min(Math.abs(down), WHEEL_ZOOM.mostPixels);
    if (isZoom) view.zoomBy(Math.exp(-pixels * WHEEL_ZOOM.perPixel), event);
    else if (event.shiftKey && !right) view.pan(-down, 0);
    else view.pan(-right, -down);
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
}

/**
 * Keep the drawing under two fingers, of which one has moved.
 * @param {View} view
 * @param {OnScreen} still
 * @param {OnScreen} from
 * @param {OnScreen} to
 */
export function pinch(view, still, from, to) {
  const [before, after] = [pixelsBetween(still, from), pixelsBetween(still, to)];
  view.pan((to.clientX - from.clientX) / 2, (to.clientY - from.clientY) / 2);
  const between = {
    clientX: (still.clientX + to.clientX) / 2,
    clientY: (still.clientY + to.clientY) / 2,
  };
  if (before && after) view.zoomBy(after / before, between);
}

/**
 * @param {OnScreen} a
 * @param {OnScreen} b
 */
export function pixelsBetween(a, b) {
  return Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
}
