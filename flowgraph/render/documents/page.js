for (const page of document.querySelectorAll(".fg:not([data-ready])")) {
  page.dataset.ready = "yes";
  let chosen = null;
  const light = (term) => {
    const lit = term ? term.dataset.branches.split(" ") : [];
    for (const branch of page.querySelectorAll(".fg-main [data-branch]")) {
      const on = lit.includes(branch.dataset.branch);
      branch.classList.toggle("fg-lit", on);
      branch.classList.toggle("fg-dim", Boolean(term) && !on);
    }
  };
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
  page.addEventListener("keydown", (event) => event.key === "Escape" && choose(null));
}
