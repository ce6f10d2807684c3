// Hides the findings that the filters rule out. It only reads the page's text, and never writes markup.
(() => {
  const form = document.getElementById("filters");
  const search = document.getElementById("search");
  const shown = document.getElementById("shown");
  const nothing = document.getElementById("nothing");
  if (!form || !shown || !nothing || !(search instanceof HTMLInputElement)) return;

  const findings = [...document.querySelectorAll("details")]
    .filter((element) => element.classList.contains("finding"))
    .map((element) => ({ element, text: (element.textContent ?? "").toLowerCase() }));
  const boxes = [...form.querySelectorAll("input")].filter((input) => input.type === "checkbox");

  /** @returns {void} */
  const filter = () => {
    const words = search.value.toLowerCase().split(/\s+/);
    const refused = boxes.filter((box) => !box.checked);
    for (const { element, text } of findings) {
      element.hidden =
        refused.some((box) => element.dataset[box.name] === box.value) ||
        !words.every((word) => text.includes(word));
    }
    const count = findings.filter(({ element }) => !element.hidden).length;
    shown.textContent = `${count} of ${findings.length}`;
    nothing.hidden = count > 0;
  };

  /** @returns {void} */
  const openLinked = () => {
    const linked = findings.find(({ element }) => `#${element.id}` === location.hash);
    if (linked) linked.element.open = true;
  };

  form.addEventListener("input", filter);
  form.addEventListener("submit", (event) => event.preventDefault());
  window.addEventListener("hashchange", openLinked);
  form.hidden = false;
  filter();
  openLinked();
})();
