for (const page of document.querySelectorAll(".fg:not([data-ready])")) {
  page.setAttribute("data-ready", "yes");
  /** @type {Element | null} */
  let chosen = null;
  /** @param {Element | null} term */
  const light = (term) => {
    const lit = term?.getAttribute("data-branches")?.split(" ") ?? [];
    for (const branch of page.querySelectorAll(".fg-main [data-branch]")) {
      const here = term !== null && (term.closest(".fg-part") ?? page).contains(branch);
      const on = here && lit.includes(branch.getAttribute("data-branch") ?? "");
      branch.classList.toggle("fg-lit", on);
      branch.classList.toggle("fg-dim", here && !on);
    }
  };
  /** @param {Element | null} term */
  const choose = (term) => {
    chosen?.setAttribute("aria-pressed", "false");
    chosen = term;
    chosen?.setAttribute("aria-pressed", "true");
    page.classList.toggle("fg-choosing", Boolean(chosen));
    light(chosen);
  };
  for (const term of page.querySelectorAll("[data-branches]")) {
    term.addEventListener("click", () => choose(term === chosen ? null : term));
    for (const kind of ["mouseenter", "focus"]) term.addEventListener(kind, () => light(term));
    for (const kind of ["mouseleave", "blur"]) term.addEventListener(kind, () => light(chosen));
  }
  page.addEventListener("keydown", (event) => {
    if (event instanceof KeyboardEvent && event.key === "Escape") choose(null);
  });
}
