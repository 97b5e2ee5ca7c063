// Starts the page.

import { byId, Lesson } from "./lesson.js";

new Lesson(JSON.parse(byId("data").textContent ?? ""));
byId("no-script").remove();

// The second half of a double click would land on the next step's button, and end that step too.
document.addEventListener(
  "click",
  (event) => {
    const isSecond = event.detail > 1 && event.pointerType !== "touch";
    if (isSecond && event.target instanceof Element && event.target.matches(".final")) {
      event.stopPropagation();
    }
  },
  { capture: true },
);

// On a phone the board covers the top of the screen, and nothing may be scrolled to under it.
new ResizeObserver(([{ target }]) => {
  document.body.style.setProperty("--board", `${target.clientHeight}px`);
}).observe(byId("board"));
