/** The page of `flowgraph edit`. It reaches Python through the local server. */

import { mountEditor } from "../editor.js";
import { hostOf, takeLine } from "./replies.js";

/** @import { Host } from "../types.js" */

const GONE = "The editor has lost touch with flowgraph edit. Is it still running?";

/** @returns {never} */
function lost() {
  throw new Error(GONE);
}

/** @type {Host["follow"]} */
async function follow(method, params, onReply) {
  const body = JSON.stringify({ method, params });
  const response = await fetch(`ask${location.search}`, { method: "POST", body }).catch(lost);
  if (!response.ok || !response.body) throw new Error(await response.text());
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const { done, value } = await reader.read().catch(lost);
    if (done) lost();
    const lines = (rest + value).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines) if (takeLine(line, onReply)) return;
  }
}

export const app = mountEditor(document.body, hostOf("server", follow));
