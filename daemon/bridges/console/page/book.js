// The phone book, the memories and the recent calls.

import { api, byId, make, sentence, setText, showProblem } from "./common.js";
import { edit } from "./contact.js";

const MOST_SHOWN = 100;
const form = byId("add");
const tell = (text) => setText(byId("book-news"), text);
let shown = "";
let refusal = "";
let all = [];
let watcher = () => {};

export const contacts = () => all;
export const onBook = (changed) => (watcher = changed);

const entry = (title, ...rest) => make("li", make("bdi", title), ...rest);

function contactRow(contact) {
  const button = make("button", "Edit");
  button.ariaLabel = `Edit ${contact.name}`;
  button.onclick = async () => {
    const news = await edit(contact, show);
    if (news) tell(news);
    // The button that had the focus may have been replaced.
    const again = [...byId("contacts").querySelectorAll("button")].find((each) => each.ariaLabel === button.ariaLabel);
    (again ?? byId("book-title")).focus();
  };
  const numbers = contact.phones.map(({ number, kind }) => make("span", kind === "other" ? number : `${number} (${kind})`));
  return entry(contact.name, ...numbers, button);
}

const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function showContacts() {
  const words = plain(byId("search").value).split(/\s+/).map((word) => (/\d/.test(word) ? word.replace(/[-().]/g, "") : word));
  const found = all.filter(({ name, nickname, phones }) => {
    const text = plain([name, nickname, ...phones.map(({ number }) => number)].join(" "));
    return words.every((word) => text.includes(word));
  });
  const rows = found.slice(0, MOST_SHOWN).map(contactRow);
  if (found.length > MOST_SHOWN) rows.push(make("li", `${found.length - MOST_SHOWN} more; search to find them.`));
  byId("contacts").replaceChildren(...(rows.length ? rows : [make("li", all.length ? "Nobody matches." : "No contacts yet.")]));
}

function callRow({ started, number, incoming, outcome }) {
  const when = new Date(1000 * started).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const title = `${incoming ? "From" : "To"} ${number || "an unknown number"}`;
  return entry(title, make("span", [when, outcome?.replaceAll("_", " ")].filter(Boolean).join(", ")));
}

function show(book) {
  if (shown !== (shown = JSON.stringify(book.contacts))) {
    all = book.contacts;
    showContacts();
    watcher();
  }
  const memories = Object.entries(book.memories);
  byId("memories").replaceChildren(...memories.map(([slot, number]) => entry(`Memory ${slot}`, number)));
  byId("calls").replaceChildren(...book.calls.map(callRow));
}

export async function loadBook() {
  try {
    show(await api("GET", "book"));
    if (refusal === byId("problem").textContent) showProblem("");
  } catch (error) {
    if (error.status === 400) tell(sentence(error.message));
    else showProblem((refusal = sentence(error.message)));
  }
}

async function importFile(file) {
  const query = new URLSearchParams({ name: file.name, encoding: byId("encoding").value, replace: byId("replace").checked });
  showProblem("");
  tell(`Reading ${file.name}…`);
  try {
    const book = await api("POST", `book/import?${query}`, file);
    const { imported, refused, remarks } = book.report;
    show(book);
    tell(`${file.name}: ${imported} imported, ${refused} refused.`);
    byId("remarks").replaceChildren(...remarks.map((remark) => make("li", remark)));
  } catch (error) {
    tell("");
    showProblem(error.message);
  }
}

async function add(name, number, kind, replace) {
  try {
    show(await api("POST", "book", { name, number, kind, replace }));
    showProblem("");
    tell(`Saved ${name}.`);
    form.reset();
  } catch (error) {
    if (error.status !== 409) showProblem(error.message);
    else if (confirm(`${error.message}. Replace it with ${number}?`)) await add(name, number, kind, true);
  }
}

form.onsubmit = (event) => {
  event.preventDefault();
  add(form.elements.contact.value, form.elements.number.value, form.elements.kind.value || null, false);
};
byId("search").oninput = showContacts;
byId("import").onchange = ({ target }) => {
  if (target.files.length) importFile(target.files[0]);
  target.value = ""; // So that the same file can be chosen again.
};
addEventListener("focus", loadBook); // It may have been changed elsewhere.
