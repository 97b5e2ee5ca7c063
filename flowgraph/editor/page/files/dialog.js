/** A sheet over the editor, and a question on one. */

import { html } from "../../../render/documents/dom.js";

/**
 * @param {HTMLElement} root
 * @param {string} title
 * @param {(Node | string)[]} content
 * @param {string[]} answers The buttons. The last has the focus, so it must be the harmless one.
 * @returns {Promise<string>} The answer. Escape gives an empty one.
 */
export function showDialog(root, title, content, answers) {
  const buttons = answers.map((answer, i) => {
    const autofocus = i === answers.length - 1;
    return html(
      "button",
      { type: "button", autofocus, onclick: () => dialog.close(answer) },
      answer,
    );
  });
  /** @type {HTMLDialogElement} */
  const dialog = html(
    "dialog",
    { class: "fg-card fg-dialog", "aria-label": title },
    html("h2", {}, title),
    html("div", { class: "fg-dialog-content" }, ...content),
    html("footer", {}, ...buttons),
  );
  // The canvas's shortcuts must not act behind it.
  dialog.addEventListener("keydown", (event) => event.stopPropagation());
  root.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue);
    });
  });
}
