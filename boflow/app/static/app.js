// The pages work without this script. It adds drafts and progress, and what the other scripts share.
"use strict";
const one = (selector, root = document) => root.querySelector(selector);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));
const control = (form, name) => all("input, select, textarea", form).findLast((c) => c.name === name);
const textOf = (field) => (field.type === "checkbox" && !field.checked ? "" : field.value);

function toast(text, undo) {
  const box = one("#toast");
  Object.assign(box, { textContent: text, hidden: false });
  if (undo) box.append(Object.assign(document.createElement("button"), { textContent: "Undo the paste", className: "small", onclick: undo }));
  clearTimeout(box.timer);
  box.timer = setTimeout(() => (box.hidden = true), undo ? 20000 : 8000);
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
// The next page may have been made before it arrived, so a page that is leaving lets it wait on.
let isUnloading = false;
addEventListener("beforeunload", () => (isUnloading = true));
for (const kind of ["input", "submit"]) addEventListener(kind, () => (isUnloading = false), true);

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
      if (!isUnloading) this.unsent = Object.fromEntries(left);
      for (const label of all("[data-kept]", this.form)) label.textContent = "Kept as a draft";
      return true;
    }));
  }

  async restore() {
    let isComplete = true;
    for (const [name, text] of Object.entries(this.unsent)) {
      const field = control(this.form, name);
      const wanted = text ?? this.seen[name] ?? "";
      if (!field) isComplete = false;
      else if (textOf(field) !== wanted) fill(field, wanted);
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
  if (form.method === "dialog") return;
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

function cellsOfPaste(text) {
  const rows = [[]];
  const cell = /(?:"((?:[^"]|"")*)"|([^\t\n]*))(\t|\n)/gy;
  for (const [, quoted, bare, end] of `${text.replace(/\r\n?/g, "\n").replace(/\n$/, "")}\n`.matchAll(cell)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"').replaceAll("\n", " ") ?? bare).trim());
    if (end === "\n") rows.push([]);
  }
  return rows.slice(0, -1);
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

// A part that needs the model comes when it is ready.
async function load(part) {
  const answer = await ask(part.dataset.load);
  part.innerHTML = answer?.ok ? await answer.text() : "";
  part.hidden = !part.innerText.trim();
  part.removeAttribute("aria-busy");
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
for (const part of all("[data-load]")) load(part);
const first = one("[aria-invalid], [data-doubt]") ?? one("p.fault") ?? one("#preview");
first?.focus({ preventScroll: true });
(one("#preview") ?? first)?.scrollIntoView({ block: first.closest(".setup") ? "center" : "nearest" });
if (first?.matches("input")) first.scrollIntoView({ block: "nearest" });
