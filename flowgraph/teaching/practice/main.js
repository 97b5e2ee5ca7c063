// Starts the page.

import { byId, Lesson } from "./lesson.js";

new Lesson(JSON.parse(byId("data").textContent ?? ""));
byId("no-script").remove();

// On a phone the board covers the top of the screen, and nothing may be scrolled to under it.
new ResizeObserver(([{ target }]) => {
  document.body.style.setProperty("--board", `${target.clientHeight}px`);
}).observe(byId("board"));
