/** Files on their way through the browser. To Python they travel in base 64. */

import { html } from "../../../render/documents/dom.js";

const MOST_BYTES = 8 * 2 ** 20;

/**
 * @param {string} name
 * @param {string} content
 */
export function download(name, content) {
  const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @param {File[]} files */
export function uploadsOf(files) {
  if (files.reduce((sum, file) => sum + file.size, 0) > MOST_BYTES) {
    throw new Error(`${files[0].name} is too large to open through the browser.`);
  }
  return Promise.all(
    files.map(async (file) => {
      const bytes = new Uint8Array(await file.arrayBuffer());
      const letters = Array.from(bytes, (byte) => String.fromCharCode(byte));
      return { name: file.name, content: btoa(letters.join("")) };
    }),
  );
}

/**
 * @param {HTMLElement} root
 * @param {(files: File[]) => void} open
 */
export function takeDrops(root, open) {
  /** @param {DragEvent} event */
  const hasFiles = (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return false;
    event.preventDefault();
    event.stopPropagation();
    return true;
  };
  root.addEventListener("dragover", (event) => root.classList.toggle("fg-drop", hasFiles(event)));
  root.addEventListener("dragleave", () => root.classList.remove("fg-drop"));
  root.addEventListener("drop", (event) => {
    root.classList.remove("fg-drop");
    if (hasFiles(event)) open([...(event.dataTransfer?.files ?? [])]);
  });
}
