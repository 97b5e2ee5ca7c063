/** A notice that stays for as long as Python cannot be reached. */

import { html } from "../../../render/documents/dom.js";

export class Notice {
  element = html("div", { class: "fg-host-notice", role: "alert", hidden: true });

  /**
   * @param {string} fact
   * @param {string} advice
   */
  show(fact, advice) {
    if (!this.element.hidden) return;
    this.element.hidden = false;
    this.element.replaceChildren(html("strong", {}, fact), ` ${advice}`);
  }

  hide() {
    this.element.hidden = true;
  }
}
