/** Light or dark. The editor follows the system, or JupyterLab, until the user chooses. */

import { html, icon } from "../../../render/documents/dom.js";

/** @import { App } from "../types.js" */

const MOON = "M20 14.5A8.5 8.5 0 0 1 9.5 4a8.5 8.5 0 1 0 10.5 10.5z";
const SUN =
  "M8 12a4 4 0 1 0 8 0 4 4 0 1 0-8 0M12 3v2M12 19v2M3 12h2M19 12h2M5.6 5.6 7 7M17 17l1.4 1.4M5.6 18.4 7 17M17 7l1.4-1.4";
const KEY = "flowgraph-theme";

/**
 * Read the choice, or store it. A browser may allow no storage.
 * @param {string} [theme]
 */
function remembered(theme) {
  try {
    if (theme !== undefined) localStorage.setItem(KEY, theme);
    return localStorage.getItem(KEY);
  } catch {
    return theme;
  }
}

/** @param {App} app */
export function themeSwitch({ root }) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const button = html("button", { type: "button", class: "fg-quiet" });
  let chosen = remembered();

  const usual = () => {
    const lab = document.body.dataset.jpThemeLight;
    return (lab ? lab === "false" : system.matches) ? "dark" : "light";
  };
  const other = () => ((chosen || usual()) === "dark" ? "light" : "dark");
  const show = () => {
    root.dataset.theme = chosen || usual();
    button.title = `Switch to the ${other()} theme`;
    button.setAttribute("aria-label", button.title);
    button.replaceChildren(icon(other() === "dark" ? MOON : SUN));
  };

  button.addEventListener("click", () => {
    // To switch back is to follow the system again.
    chosen = remembered(other() === usual() ? "" : other());
    show();
  });
  system.addEventListener("change", show);
  new MutationObserver(show).observe(document.body, { attributeFilter: ["data-jp-theme-light"] });
  show();
  return button;
}
