/** The families of laws, which Python is asked for once. */

/** @import { App } from "../types.js" */

/**
 * @typedef {object} Family
 * @property {string} name
 * @property {{name: string, start: string, whole: boolean}[]} arguments
 * @typedef {object} Families
 * @property {string[]} names Every name of a law, in lower case.
 * @property {Family[]} offered Those whose arguments are single numbers.
 */

/** @type {WeakMap<App, Families & {loaded: Promise<void>}>} */
const familiesByApp = new WeakMap();

/**
 * The lists are empty until `loaded` is resolved. If the request fails, the next call asks again.
 * @param {App} app
 */
export function lawFamilies(app) {
  const known = familiesByApp.get(app);
  if (known) return known;
  /** @type {Families & {loaded: Promise<void>}} */
  const families = {
    names: [],
    offered: [],
    loaded: app.host.ask("families", {}).then(
      (reply) => void Object.assign(families, reply),
      () => void familiesByApp.delete(app),
    ),
  };
  familiesByApp.set(app, families);
  return families;
}
