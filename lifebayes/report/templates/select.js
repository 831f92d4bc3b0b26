// Selecting a cell opens a panel with the facts in its tooltip, and the text of its finding.
const panel = document.getElementById("selected");

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function select(cell) {
  document.querySelector(".chosen")?.classList.remove("chosen");
  panel.hidden = !cell;
  if (!cell) return;
  cell.classList.add("chosen");
  const facts = new Map(cell.title.split("\n").map((line) => line.split(/: (.*)/, 2)));
  panel.querySelector("dl").replaceChildren(...[...facts].map(([name, value]) => {
    const pair = document.createElement("div");
    pair.append(element("dt", name), element("dd", value));
    return pair;
  }));
  const findings = [...cell.closest("figure").querySelectorAll("dt")];
  // Several findings may share a name and differ in their numbers. Then all their texts are shown.
  const texts = findings.filter((term) => term.textContent === facts.get("Finding"))
    .map((term) => term.nextElementSibling.textContent);
  panel.querySelector("p").textContent = texts.join(" ");
}

for (const kind of ["click", "focusin"]) {
  document.addEventListener(kind, ({ target }) => {
    const cell = target.closest(".cell") ?? target.closest("td")?.querySelector(".cell");
    if (cell) select(cell);
  });
}
document.addEventListener("keydown", ({ key }) => key === "Escape" && select(null));
panel.querySelector("button").addEventListener("click", () => select(null));
