/** Copying a formula as LaTeX, as text, or as code. */

import { html, icon } from "../../../render/documents/dom.js";

/** @import { App } from "../types.js" */
/** @import { Formula } from "./blocks.js" */

const LANGUAGES = ["Python", "C", "MATLAB", "R"];
const STEPS = /** @type {Record<string, number>} */ ({
  ArrowRight: 1,
  ArrowDown: 1,
  ArrowLeft: -1,
  ArrowUp: -1,
});

/**
 * A notebook that is served without HTTPS has no `navigator.clipboard`.
 * @param {string} text
 */
function copyByEvent(text) {
  /** @param {ClipboardEvent} event */
  const supply = (event) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
    event.stopPropagation();
  };
  window.addEventListener("copy", supply, true);
  const isCopied = document.execCommand("copy");
  window.removeEventListener("copy", supply, true);
  if (!isCopied) throw new Error("The browser would not let the editor copy.");
}

/**
 * Safari lets us write only during the click, so the clipboard is given the promise itself.
 * @param {Promise<string>} text
 */
async function copy(text) {
  try {
    const blob = text.then((x) => new Blob([x], { type: "text/plain" }));
    blob.catch(() => {}); // it is reported below
    await navigator.clipboard.write([new ClipboardItem({ "text/plain": blob })]);
    await blob;
  } catch {
    copyByEvent(await text);
  }
}

/**
 * @param {App} app
 * @param {Formula} formula
 * @param {string} form
 * @returns {Promise<string>}
 */
async function written({ host, store }, formula, form) {
  if (form === "LaTeX") return formula.latex;
  if (form === "Text") return formula.text;
  const code = await host.ask("code", { sketch: store.sketch, name: formula.code, language: form });
  if (code === undefined)
    throw new Error(`The ${form} code was not copied, as other code was asked for.`);
  return code;
}

/**
 * @param {App} app
 * @param {Formula} formula
 */
export function copyButton(app, formula) {
  const name = formula.text.split(" = ")[0];
  const button = html(
    "button",
    {
      class: "fg-quiet",
      title: "Copy",
      "aria-label": `Copy ${name}`,
      "aria-haspopup": "menu",
      "aria-expanded": "false",
    },
    icon("M9 9h11v11H9zM5 15H4V4h11v1"),
  );
  const holder = html("div", { class: "fg-copy" }, button);
  const close = () => {
    if (button.ariaExpanded === "false") return;
    button.ariaExpanded = "false";
    holder.querySelector("[role=menu]")?.remove();
  };

  /** @param {string} form */
  const choose = async (form) => {
    button.focus();
    close();
    if (holder.closest("[data-stale]"))
      return app.tell("This formula is for an earlier drawing, so it was not copied.");
    try {
      await copy(written(app, formula, form));
      app.tell(`Copied as ${form === "Text" ? "text" : form}.`);
    } catch (error) {
      app.tell(/** @type {Error} */ (error).message, "error");
    }
  };

  button.addEventListener("click", () => {
    if (button.ariaExpanded === "true") return close();
    const forms = ["LaTeX", "Text", ...(formula.code ? LANGUAGES : [])];
    const items = forms.map((x) =>
      html("button", { class: "fg-quiet", role: "menuitem", onclick: () => choose(x) }, x),
    );
    // Safari does not focus a button that is pressed, and the menu would close under the pointer.
    const onmousedown = (/** @type {Event} */ event) => event.preventDefault();
    holder.append(
      html(
        "div",
        { class: "fg-card", role: "menu", "aria-label": "Copy as", onmousedown },
        ...items,
      ),
    );
    button.ariaExpanded = "true";
    items[0].focus();
  });
  holder.addEventListener("focusout", ({ relatedTarget }) => {
    if (!(relatedTarget instanceof Node && holder.contains(relatedTarget))) close();
  });
  holder.addEventListener("keydown", (event) => {
    const items = /** @type {HTMLElement[]} */ ([...holder.querySelectorAll("[role=menuitem]")]);
    if (!items.length || !(event.key === "Escape" || event.key in STEPS)) return;
    event.preventDefault();
    event.stopPropagation();
    const place = items.indexOf(/** @type {HTMLElement} */ (event.target));
    if (event.key in STEPS) return items.at((place + STEPS[event.key]) % items.length)?.focus();
    button.focus();
    close();
  });
  return holder;
}
