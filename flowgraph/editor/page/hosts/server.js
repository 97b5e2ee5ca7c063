/** The page of `flowgraph edit`. It reaches Python through the local server. */

import { mountEditor } from "../editor.js";
import { Notice } from "./notice.js";
import { hostOf, takeLine } from "./replies.js";

/** @import { Host } from "../types.js" */

const FORBIDDEN = 403;
const notice = new Notice();

/** @returns {never} */
function lost() {
  notice.show(
    "flowgraph edit has stopped.",
    "You can still draw. For answers, and to save, keep this tab open, run the same command " +
      `again with --port ${location.port || 80}, and open the address that it prints.`,
  );
  throw new Error("flowgraph edit is not running.");
}

/**
 * The lines of a response, as they come.
 * @param {ReadableStream<Uint8Array<ArrayBuffer>>} body
 */
async function* linesOf(body) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  try {
    for (;;) {
      const { done, value } = await reader.read().catch(lost);
      if (done) return;
      const lines = (rest + value).split("\n");
      rest = lines.pop() ?? "";
      yield* lines;
    }
  } finally {
    // A browser has six connections to a server, so none may be left open.
    reader.cancel().catch(() => {});
  }
}

/** @type {Host["follow"]} */
async function follow(method, params, onReply) {
  const body = JSON.stringify({ method, params });
  const response = await fetch(`ask${location.search}`, { method: "POST", body }).catch(lost);
  if (response.status === FORBIDDEN) lost(); // another run has the port now, with another token
  if (!response.ok || !response.body) throw new Error(await response.text());
  notice.hide();
  let isWhole = false;
  for await (const line of linesOf(response.body)) isWhole = takeLine(line, onReply);
  if (!isWhole) lost();
}

export const app = mountEditor(document.body, hostOf("server", follow));
app.root.append(notice.element);
