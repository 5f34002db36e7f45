// The pages work without this script. It adds drafts, keys and pasting in grids, and progress.
"use strict";
const one = (selector, root = document) => root.querySelector(selector);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));
const control = (form, name) => all("input, select, textarea", form).findLast((c) => c.name === name);
const textOf = (field) => (field.type === "checkbox" && !field.checked ? "" : field.value);

function toast(text) {
  const box = one("#toast");
  Object.assign(box, { textContent: text, hidden: false });
  clearTimeout(box.timer);
  box.timer = setTimeout(() => (box.hidden = true), 6000);
}

// The server's answer, or null with a banner that says why there is none.
async function ask(url, options) {
  const answer = await fetch(url, options).catch(() => null);
  one("#offline").hidden = answer !== null;
  one("#shut-out").hidden = answer?.status !== 403;
  return answer?.status === 403 ? null : answer;
}

function fill(field, text) {
  if (field.type === "checkbox") field.checked = text !== "";
  else field.value = text;
  field.dispatchEvent(new Event("input", { bubbles: true }));
}

// Drafts. What is typed waits in the browser's storage until the server has it.
class Draft {
  constructor(carrier) {
    Object.assign(this, { form: carrier.form, key: carrier.dataset.draft, seen: JSON.parse(carrier.value) });
    this.store = `${document.body.dataset.folder} ${this.key}`;
    this.sending = Promise.resolve();
    this.form.addEventListener("input", ({ target }) => this.note(target));
  }

  get unsent() {
    return JSON.parse(localStorage.getItem(this.store) ?? "{}");
  }

  set unsent(fields) {
    if (Object.keys(fields).length) localStorage.setItem(this.store, JSON.stringify(fields));
    else localStorage.removeItem(this.store);
  }

  note(field) {
    if (!field.name || field.name.startsWith("_")) return;
    const text = textOf(field);
    this.unsent = { ...this.unsent, [field.name]: text === (this.seen[field.name] ?? "") ? null : text };
    field.classList.remove("recorded");
    for (const label of all("[data-kept]", this.form)) label.textContent = "";
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.send(), 300);
  }

  // One after another, so that an older text never arrives last.
  send() {
    return (this.sending = this.sending.then(async () => {
      const fields = this.unsent;
      if (!Object.keys(fields).length) return true;
      const body = new URLSearchParams({ key: this.key, fields: JSON.stringify(fields) });
      const answer = await ask("/draft", { method: "POST", body });
      one("#unkept").hidden = !answer || answer.status === 204;
      if (answer?.status !== 204) return false;
      const left = Object.entries(this.unsent).filter(([name, text]) => fields[name] !== text);
      this.unsent = Object.fromEntries(left);
      for (const label of all("[data-kept]", this.form)) label.textContent = "Kept as a draft";
      return true;
    }));
  }

  async restore() {
    let isComplete = true;
    for (const [name, text] of Object.entries(this.unsent)) {
      const field = control(this.form, name);
      if (field) fill(field, text ?? this.seen[name] ?? "");
      else isComplete = false;
    }
    // The server adds the rows and columns that the draft needs.
    if ((await this.send()) && !isComplete) location.replace(location.pathname);
  }
}

const drafts = all("[data-draft]").map((carrier) => new Draft(carrier));

// What was previewed no longer holds once something is edited.
document.addEventListener("input", ({ target }) => {
  target.form.removeAttribute("data-unedited");
  for (const stale of all("[data-until-edited]", target.form)) stale.hidden = true;
  one("button[value=check]", target.form)?.classList.add("primary");
  one(".preview", target.form)?.classList.add("stale");
});

// A form leaves only when the server is there, and only once.
let leaving = null;
document.addEventListener("submit", async (event) => {
  const { target: form, submitter } = event;
  if (leaving === "now") return void (leaving = "gone");
  event.preventDefault();
  const question = submitter?.dataset.confirm;
  if (leaving || (question && !confirm(question))) return;
  leaving = "soon";
  const busy = submitter ?? form;
  busy.setAttribute("aria-busy", "true");
  await Promise.all(drafts.map((draft) => draft.send()));
  if (await ask("/ready")) {
    leaving = "now";
    form.requestSubmit(submitter);
    if (leaving === "gone") await pause(15000); // Still here? The user may have stopped it.
  }
  leaving = null;
  busy.removeAttribute("aria-busy");
  for (const file of all("input[type=file]", form)) file.value = "";
});
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

document.addEventListener("click", ({ target }) => {
  const { fill: name, value } = target.dataset;
  if (name) {
    fill(control(target.form, name), value);
    target.form.requestSubmit(one("button[value=check]", target.form));
  }
  const well = target.closest("a.well");
  if (well) setTimeout(() => one(".outcome input", one(well.hash)).focus());
});

// Files: each input covers its drop zone, so the browser does the dropping.
for (const input of all("input[type=file]")) {
  input.addEventListener("dragenter", () => input.classList.add("over"));
  for (const end of ["dragleave", "drop"]) input.addEventListener(end, () => input.classList.remove("over"));
  input.addEventListener("change", () => {
    const [file] = input.files;
    if (file?.size > input.dataset.limit - 2 ** 16) {
      toast(`${file.name} is larger than ${input.dataset.limit / 2 ** 20} MB, which is the limit.`);
      input.value = "";
    } else if (file) input.form.requestSubmit(one(`button[value="${input.dataset.button}"]`, input.form));
  });
}
// A file that misses its zone would replace the page.
for (const kind of ["dragover", "drop"]) {
  addEventListener(kind, (event) => {
    if (event.target.type !== "file" && event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
}

// Grids.
function cellsOfPaste(text) {
  const rows = [[]];
  const cell = /(?:"((?:[^"]|"")*)"|([^\t\n]*))(\t|\n)/gy;
  for (const [, quoted, bare, end] of `${text.replace(/\r\n?/g, "\n").replace(/\n$/, "")}\n`.matchAll(cell)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"').replaceAll("\n", " ") ?? bare).trim());
    if (end === "\n") rows.push([]);
  }
  return rows.slice(0, -1);
}

for (const grid of all("[data-grid]")) {
  const rows = all("tbody", grid).map((body) => all("input, select", body)).filter((row) => row.length);
  const place = (field) => {
    const row = rows.findIndex((fields) => fields.includes(field));
    return [row, rows[row]?.indexOf(field)];
  };

  grid.addEventListener("keydown", (event) => {
    const { key, target: field } = event;
    const [row, column] = place(field);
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
    const next = rows[row + step[0]]?.[column + step[1]];
    if (next || step[0] || isList) event.preventDefault();
    if (next) next.focus(), next.select?.();
    else if (key === "Enter" && !event.shiftKey) one(".actions .primary:not([hidden])", field.form).focus();
  });

  grid.addEventListener("paste", (event) => {
    const [top, left] = place(event.target);
    let block = cellsOfPaste(event.clipboardData.getData("text/plain"));
    if (top < 0 || (block.length === 1 && block[0].length === 1)) return;
    event.preventDefault();
    const heading = grid.tHead.rows[0].cells[event.target.closest("td").cellIndex].firstChild.textContent;
    if (block[0][0].replace(/\s*[[(].*/, "").toLowerCase() === heading.toLowerCase()) block.shift();
    // A block in the shape of the plate, as a plate reader gives it, goes by wells.
    const isPlate = grid.dataset.plate === `${block.length} ${block[0]?.length}` && top === 0 && block[0].length > rows[0].length - left;
    if (isPlate) {
      block = rows.map(([field]) => {
        const [row, column] = field.closest("tbody").dataset.well?.split(" ") ?? [];
        return row === undefined ? [] : [block[row][column]];
      });
    }
    let pasted = 0, unused = 0;
    block.forEach((cells, down) => cells.forEach((text, across) => {
      const field = rows[top + down]?.[left + across];
      const option = field?.options && [...field.options].find((o) => o.value === text.toLowerCase());
      if (field && (option || !field.options)) fill(field, option?.value ?? text), (pasted += text !== "");
      else unused += text !== "";
    }));
    toast(`Pasted ${pasted} ${pasted === 1 ? "value" : "values"}${isPlate ? ", well by well" : ""}.${unused ? ` ${unused} more had no cell to go to.` : ""}`);
  });
}

// A table's head can stay in view only if the table does not scroll sideways.
for (const box of all(".scroll.card")) {
  const fit = () => box.classList.toggle("fits", one("table", box).offsetWidth <= box.clientWidth);
  new ResizeObserver(fit).observe(box);
}

async function followProgress(panel) {
  for (;;) {
    const answer = await ask(panel.dataset.progress);
    const { done, stage } = (await answer?.json()) ?? {};
    if (done) return location.reload();
    for (const item of answer ? all("[data-stage]", panel) : []) {
      if (item.dataset.stage === stage) item.setAttribute("aria-current", "step");
      else item.removeAttribute("aria-current");
    }
    await pause(answer ? 200 : 2000);
  }
}

// Changes from another tab or a command, and a server that has come back.
async function lookAround() {
  if (document.hidden || leaving || one("[data-progress]")) return;
  await Promise.all(drafts.map((draft) => draft.send()));
  const { state, stateUrl } = document.body.dataset;
  const answer = await ask(stateUrl ?? "/ready");
  if (!stateUrl || !answer?.ok || (await answer.json()) === state) return;
  if (one("[data-follows]")) location.reload();
  else one("#changed").hidden = false;
}

if (!one("[data-refusal]")) {
  // A reload then asks for the page and its draft, and never sends a form again.
  const address = new URL(location);
  address.searchParams.delete("said");
  history.replaceState(null, "", address);
  addEventListener("focus", lookAround);
  setInterval(lookAround, 10000);
}
for (const draft of drafts) draft.restore();
for (const panel of all("[data-progress]")) followProgress(panel);
const first = one("[aria-invalid], [data-doubt]") ?? one("p.fault") ?? one("#preview");
first?.focus({ preventScroll: true });
(one("#preview") ?? first)?.scrollIntoView({ block: first.closest(".setup") ? "center" : "nearest" });
if (first?.matches("input")) first.scrollIntoView({ block: "nearest" });
