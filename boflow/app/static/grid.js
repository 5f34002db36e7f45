// Grids: moving with the keys, and pasting. A paste goes by well where it can, and never erases.
"use strict";
const NUMBER = /^[<>≤≥]?\s*[-+−]?[\d.,]+/;
const rowOfLetters = (text) => [...text.toUpperCase()].reduce((sum, c) => 26 * sum + c.charCodeAt(0) - 64, 0) - 1;

// As [row, column, texts] for each well, if the block names its wells. `left` is the cursor's column.
function labelledWells(block, left) {
  const named = block.flatMap(([label, ...texts]) => {
    const [, letters, digits] = label.match(/^([A-Z]{1,2})0?(\d{1,2})$/i) ?? [];
    return letters ? [[rowOfLetters(letters), digits - 1, texts]] : [];
  });
  if (named.length && named.length >= block.length - 1 && block[0].length > 1) return named;

  const isHead = (cells) => {
    const numbers = cells.filter((text) => NUMBER.test(text));
    return !/^[A-Z]$/i.test(cells[0]) && numbers.length > 0 && numbers.every((text, i) => +text === +numbers[0] + i);
  };
  const isRow = (cells) => /^(?:[A-P]|A[A-F])$/i.test(cells[0]) && cells.length > 1;
  const wells = [];
  let columns = null;
  if (block.some(isRow)) {
    for (const cells of block) {
      if (isRow(cells)) cells.slice(1).forEach((text, i) => wells.push([rowOfLetters(cells[0]), columns ? columns[i] : left + i, [text]]));
      else if (isHead(cells)) columns = cells.slice(NUMBER.test(cells[0]) ? 0 : 1).map((text) => text - 1);
    }
  }
  return wells.length ? wells : null;
}

function askWhich(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((done) => dialog.addEventListener("close", () => done(dialog.returnValue), { once: true }));
}

class Grid {
  constructor(table) {
    Object.assign(this, { table, pastes: [] });
    this.rows = all("tbody", table).map((body) => all("input, select", body)).filter((row) => row.length);
    table.addEventListener("keydown", (event) => this.onKey(event));
    table.addEventListener("paste", (event) => this.onPaste(event));
    table.addEventListener("input", ({ isTrusted }) => isTrusted && (this.isTypedSince = true));
  }

  place(field) {
    const row = this.rows.findIndex((fields) => fields.includes(field));
    return [row, this.rows[row]?.indexOf(field)];
  }

  onKey(event) {
    const { key, target: field } = event;
    const [row, column] = this.place(field);
    if (key === "z" && (event.ctrlKey || event.metaKey) && this.pastes.length && !this.isTypedSince) {
      event.preventDefault();
      return this.undo();
    }
    if (row < 0 || event.altKey || event.ctrlKey || event.metaKey || event.isComposing) return;
    if (event.shiftKey && key !== "Enter") return;
    const isList = field.tagName === "SELECT";
    const step = {
      Enter: [event.shiftKey ? -1 : 1, 0],
      ArrowDown: !isList && [1, 0],
      ArrowUp: !isList && [-1, 0],
      ArrowLeft: (isList || field.selectionStart === 0) && [0, -1],
      ArrowRight: (isList || field.selectionEnd === field.value.length) && [0, 1],
    }[key];
    if (!step) return;
    const next = this.rows[row + step[0]]?.[column + step[1]];
    if (next || step[0] || isList) event.preventDefault();
    if (next) next.focus(), next.select?.();
    else if (key === "Enter" && !event.shiftKey) one(".actions .primary:not([hidden])", field.form).focus();
  }

  async onPaste(event) {
    const field = event.target;
    const [top, left] = this.place(field);
    const block = cellsOfPaste(event.clipboardData.getData("text/plain"));
    if (top < 0 || (block.length === 1 && block[0].length === 1 && block[0][0])) return;
    event.preventDefault();
    const heading = this.table.tHead.rows[0].cells[field.closest("td").cellIndex].firstChild.textContent;
    const { well, plate } = field.closest("tbody").dataset;
    const [row, column] = well?.split(" ").map(Number) ?? [];
    const labelled = well && labelledWells(block, column);
    if (labelled) return this.pasteWells(labelled, plate, left);

    const hasHeading = block[0][0].replace(/\s*[[(].*/, "").toLowerCase() === heading.toLowerCase();
    if (hasHeading) block.shift();
    const down = block.flatMap((cells, i) => cells.map((text, j) => [this.rows[top + i]?.[left + j], text]));
    const wells = block.flatMap((cells, i) => cells.map((text, j) => [row + i, column + j, [text]]));
    const fitsDown = down.every(([cell, text]) => !text || this.valueFor(cell, text) !== undefined);
    if (!well || hasHeading || block.every((cells) => cells.length === 1)) return this.write(down, "");

    const [height, width] = this.table.dataset.plate.split(" ").map(Number);
    const fitsPlate = wells.every(([r, c, [text]]) => !text || (r < height && c < width));
    const isWhole = block.length === height && block[0].length === width;
    const way = isWhole ? "whole" : fitsPlate && fitsDown ? await askWhich(one("#which-paste")) : fitsPlate ? "wells" : fitsDown && "rows";
    if (way === "whole") this.pasteWells(wells.map(([r, c, texts]) => [r - row, c - column, texts]), plate, left);
    else if (way === "wells") this.pasteWells(wells, plate, left);
    else if (way === "rows") this.write(down, "");
    else if (way === false) toast("Nothing was pasted: from here, the block fits neither the plate nor the table. Copy it with its row letters and column numbers.");
  }

  pasteWells(wells, plate, left) {
    const filled = wells.filter(([, , texts]) => texts.some(Boolean));
    if (new Set(filled.map(([row, column]) => `${row} ${column}`)).size < filled.length) {
      return toast("Nothing was pasted: the block names a well twice. Paste one result's block at a time.");
    }
    const onPlate = this.rows.filter(([field]) => field.closest("tbody").dataset.plate === plate);
    const byWell = new Map(onPlate.map((fields) => [fields[0].closest("tbody").dataset.well, fields]));
    const cells = filled.flatMap(([row, column, texts]) => texts.map((text, i) => [byWell.get(`${row} ${column}`)?.[left + i], text]));
    this.write(cells, `, by well, onto plate ${plate}`);
  }

  // Undefined if the field cannot take the text.
  valueFor(field, text) {
    return field?.options ? [...field.options].find((o) => o.value === text.toLowerCase())?.value : field && text;
  }

  write(cells, how) {
    const given = cells.filter(([, text]) => text);
    const taken = given.filter(([field, text]) => this.valueFor(field, text) !== undefined);
    const before = taken.map(([field]) => [field, field.value]);
    for (const [field, text] of taken) fill(field, this.valueFor(field, text));
    const replaced = before.filter(([field, text]) => text && text !== field.value).length;
    const unused = given.length - taken.length;
    if (taken.length) this.pastes.push(before);
    this.isTypedSince = false;
    toast(
      `Pasted ${taken.length} ${taken.length === 1 ? "value" : "values"}${how}.` +
        (replaced ? ` ${replaced} replaced another.` : "") +
        (unused ? ` ${unused} more had no cell to go to.` : ""),
      taken.length && (() => this.undo()),
    );
  }

  undo() {
    for (const [field, text] of this.pastes.pop()) fill(field, text);
    toast("The paste is undone.");
  }
}

for (const table of all("[data-grid]")) new Grid(table);
