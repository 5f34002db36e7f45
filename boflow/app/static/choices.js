// Tables of choices: the last row is always empty, and a pasted list is added below the others.
"use strict";
for (const table of all("[data-choices]")) {
  const body = table.tBodies[0];
  const inputs = (row) => all("input", row);

  function keepEmptyRow() {
    const last = body.lastElementChild;
    if (!inputs(last).some((field) => field.value)) return;
    const row = body.appendChild(last.cloneNode(true));
    const label = `new${Math.random().toString(16).slice(2, 8)}`;
    for (const field of inputs(row)) {
      Object.assign(field, { value: "", name: `${table.dataset.choices}.${label}.${field.name.split(".").at(-1)}` });
      field.removeAttribute("aria-invalid");
    }
    const [name, smiles] = inputs(last);
    Object.assign(name, { ariaLabel: `Choice ${last.sectionRowIndex + 1}`, placeholder: "" });
    smiles.ariaLabel = `SMILES of choice ${last.sectionRowIndex + 1}`;
  }

  body.addEventListener("input", keepEmptyRow);

  body.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("input")) return;
    event.preventDefault();
    const cell = event.target.closest("td");
    one("input", cell.parentElement.nextElementSibling?.cells[cell.cellIndex] ?? cell).focus();
  });

  // A SMILES goes by the name beside it, and never by its position.
  body.addEventListener("paste", (event) => {
    const block = cellsOfPaste(event.clipboardData.getData("text/plain")).filter(([name]) => name);
    if (block.flat().length < 2) return;
    event.preventDefault();
    if (event.target.name.endsWith(".smiles") && block.every((cells) => cells.length === 1)) {
      return toast("Copy the names too: two columns, a name and its SMILES in each row.");
    }
    const pairs = block.length === 1 && block[0].length > 2 ? block[0].map((name) => [name]) : block;
    for (const [name, smiles] of pairs.filter(([, second]) => !/^smiles$/i.test(second))) {
      const row = [...body.rows].find((row) => inputs(row)[0].value === name) ?? body.lastElementChild;
      if (row === body.lastElementChild) fill(inputs(row)[0], name);
      if (smiles) fill(inputs(row)[1], smiles);
    }
  });
}
