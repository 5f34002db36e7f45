// A chart in a folded part has no width yet, so it is drawn when that is opened.
function draw() {
  for (const chart of document.querySelectorAll(".chart:not(.js-plotly-plot)")) {
    if (chart.closest("details:not([open])")) continue;
    const { data, layout } = JSON.parse(chart.dataset.figure);
    Plotly.newPlot(chart, data, layout, { responsive: true, displayModeBar: false });
  }
}

// Numbers come first, then texts, then empty cells, whichever way the column is sorted.
function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = heading.closest("table").tBodies[0];
  const { compare } = new Intl.Collator(undefined, { numeric: true });
  const entries = [...body.rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    const number = Number(text.replace(/^[<>]/, ""));
    return { row, text, number, kind: text === "" ? 2 : Number.isNaN(number) ? 1 : 0 };
  });
  entries.sort(
    (a, b) => a.kind - b.kind || sign * (a.kind ? compare(a.text, b.text) : a.number - b.number),
  );
  body.append(...entries.map((entry) => entry.row));
}

// The least of the largest weighted shortfall, as `boflow best --weights` chooses.
function weigh(panel) {
  const { options, shortfalls, tieBreak } = JSON.parse(panel.dataset.front);
  const sliders = [...panel.querySelectorAll("input")];
  for (const slider of sliders) slider.nextElementSibling.value = +(+slider.value).toPrecision(2);
  const costs = shortfalls.map((row) => {
    const weighted = row.map((shortfall, index) => shortfall * sliders[index].value);
    return Math.max(...weighted) + tieBreak * weighted.reduce((sum, each) => sum + each);
  });
  panel.querySelector(".pick").value = sliders.some((slider) => slider.value > 0)
    ? options[costs.indexOf(Math.min(...costs))]
    : "Give some weight to one of them.";
}

for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
for (const panel of document.querySelectorAll(".sliders")) {
  panel.addEventListener("input", () => weigh(panel));
  weigh(panel);
}
document.addEventListener("toggle", draw, true);
draw();
