// The phone book, the memories and the recent calls.

import { api, byId, make, sentence, setText, showProblem } from "./common.js";

const form = byId("add");
const tell = (text) => setText(byId("book-news"), text);
let shown = "";
let refusal = "";

const entry = (title, ...rest) => make("li", make("bdi", title), ...rest);

function contactRow({ name, phones }) {
  const button = make("button", "Remove");
  button.ariaLabel = `Remove ${name}`;
  button.onclick = () => remove(name);
  const numbers = phones.map(({ number, kind }) => make("span", kind === "other" ? number : `${number} (${kind})`));
  return entry(name, ...numbers, button);
}

function callRow({ started, number, incoming, outcome }) {
  const when = new Date(1000 * started).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const title = `${incoming ? "From" : "To"} ${number || "an unknown number"}`;
  return entry(title, make("span", [when, outcome?.replaceAll("_", " ")].filter(Boolean).join(", ")));
}

function show(book) {
  if (shown !== (shown = JSON.stringify(book.contacts))) {
    const rows = book.contacts.map(contactRow);
    byId("contacts").replaceChildren(...(rows.length ? rows : [make("li", "No contacts yet.")]));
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

async function remove(name) {
  if (!confirm(`Remove ${name} from the phone book?`)) return;
  try {
    show(await api("DELETE", "book", { name }));
    showProblem("");
    tell(`Removed ${name}.`);
    byId("book-title").focus(); // The button that had the focus is gone.
  } catch (error) {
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
addEventListener("focus", loadBook); // It may have been changed elsewhere.
