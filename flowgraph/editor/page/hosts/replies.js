/** What both hosts share: the lines in which Python answers a request. */

/** @import { Host } from "../types.js" */

/** @typedef {{reply?: any, error?: string, done?: true}} Line */

/**
 * Hand over a line's reply, or throw its error.
 * @param {string} text
 * @param {(reply: any) => void} onReply
 * @returns {boolean} Whether that was the last line.
 */
export function takeLine(text, onReply) {
  /** @type {Line} */
  const line = JSON.parse(text);
  if (line.error !== undefined) throw new Error(line.error);
  if (!line.done) onReply(line.reply);
  return line.done === true;
}

/**
 * @param {Host["kind"]} kind
 * @param {Host["follow"]} follow
 * @returns {Host}
 */
export function hostOf(kind, follow) {
  /** @type {Host["ask"]} */
  const ask = async (method, params) => {
    let last;
    await follow(method, params, (reply) => {
      last = reply;
    });
    return last;
  };
  return { kind, ask, follow };
}
