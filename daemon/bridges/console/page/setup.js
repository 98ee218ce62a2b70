// The set-up: what each step saves, and its test.

import { contacts, loadBook, onBook } from "./book.js";
import { showCard } from "./card.js";
import { api, byId, fillOptions, make, sentence, setText, showProblem, verdict } from "./common.js";
import { startSteps } from "./steps.js";

const SPEECH_DB = -45;
const CLIPPED_DB = -0.1;
const countries = new Intl.DisplayNames("en", { type: "region" });
const form = (name) => document.forms[name];
const fields = (name) => form(name).elements;

let state, telephone, isPractising;
const unsaved = new Set();

// Requests.

async function save(name, body) {
  if (!form(name).reportValidity()) return false;
  if (form(name).ariaBusy === "true") return false;
  form(name).ariaBusy = "true";
  showProblem("");
  verdict(`${name}-result`, "Saving…");
  try {
    state = await api("POST", `setup/${name}`, body);
    unsaved.delete(name);
    verdict(`${name}-result`, "Saved.", "good");
    showResults();
    return true;
  } catch (error) {
    verdict(`${name}-result`, `Not saved: ${error.message}.`, "bad");
    return false;
  } finally {
    form(name).ariaBusy = null;
  }
}

const BODIES = {
  country: ({ region }) => ({ region: region.value }),
  sound: ({ microphone, loudspeaker }) => ({ microphone: microphone.value, loudspeaker: loudspeaker.value }),
  line: () => Object.fromEntries(new FormData(form("line"))),
  helper: ({ helper }) => ({ helper: helper.value }),
};

async function submit(name) {
  const isSaved = await save(name, BODIES[name](fields(name)));
  if (isSaved && name === "line") fields("line").password.value = "";
  return isSaved;
}

const saver = (name) => () => !unsaved.has(name) || submit(name);
const attempt = (request) => request.catch((error) => showProblem(error.message));

// Forms.

function showCountry() {
  const options = state.regions.map((code) => [code, countries.of(code)]).sort((a, b) => a[1].localeCompare(b[1]));
  const guess = new Intl.Locale(navigator.language).region;
  fillOptions(fields("country").region, [["", "Choose…"], ...options], state.region ?? (state.regions.includes(guess) ? guess : ""));
  if (!state.region) unsaved.add("country");
}

async function showDevices() {
  const { inputs, outputs, ports } = await api("GET", "setup/devices");
  const sounds = (names) => [["default", "The system's choice"], ...names.map((name) => [name, name])];
  const serial = ports.map((each) => [each.lasting_name ?? each.port, `${each.description ?? "Serial port"} (${each.port})`]);
  const chosen = (select, stored) => (unsaved.has(select.form.name) && select.value) || stored;
  const fill = (select, options, stored) => fillOptions(select, options, chosen(select, stored));
  fill(fields("sound").microphone, sounds(inputs), state.microphone);
  fill(fields("sound").loudspeaker, sounds(outputs), state.loudspeaker);
  fill(byId("tones"), sounds(outputs), state.relay.tones || "default");
  for (const kind of ["modem", "relay"]) {
    fill(byId(`${kind}-port`), [["", ports.length ? "Choose…" : "None is plugged in"], ...serial], state[kind].port);
  }
}

function showLineKind() {
  for (const part of form("line").querySelectorAll("[data-kind]")) {
    part.hidden = part.disabled = part.dataset.kind !== fields("line").kind.value;
  }
}

function showLine() {
  const line = fields("line");
  line.kind.value = state.line;
  for (const [name, value] of Object.entries(state.sip)) line[name].value = value;
  line.board.value = state.relay.board;
  showLineKind();
}

function showHelper() {
  const names = contacts().map(({ name }) => [name, name]);
  const chosen = unsaved.has("helper") ? fields("helper").helper.value : state.helper;
  fillOptions(fields("helper").helper, [["", "Nobody: the emergency number"], ...names], chosen);
}

// Tests.

function lineVerdict() {
  if (state.line === "none") return ["There is no line. The telephone only pretends to call, even in an emergency.", "warn"];
  if (!telephone) return ["Waiting for the telephone…"];
  const faults = ["registration", "sip", "modem", "relay", "dtmf", "line"].map((device) => telephone.faults[device]);
  if (faults.some(Boolean)) return [`${sentence(faults.filter(Boolean).join("; "))}.`, "bad"];
  if (telephone.line !== state.line) return ["Waiting for the telephone…"];
  if (state.line !== "sip") return [`The ${state.line} is connected. Try a call to a number of your own.`, "good"];
  return telephone.registered ? ["The provider has accepted the account. Calls are real.", "good"] : ["Signing in…"];
}

function showResults() {
  const { emergency, helper, region_check: check } = state;
  if (check.verdict === "ok") verdict("country-test", `${countries.of(state.region)}: the emergency number is ${emergency}.`, "good");
  else verdict("country-test", state.region ? `${sentence(check.detail)}.` : "No country is saved yet.", "warn");
  verdict("line-test", ...lineVerdict());
  fields("line").password.placeholder = state.has_password ? "Stored" : "";
  const offers = [helper && `“Help” offers to call ${helper}.`, emergency && `${helper ? "“Emergency”" : "“Help”"} offers to call ${emergency}.`];
  verdict("helper-test", offers.filter(Boolean).join(" ") || "“Help” has nobody to call. Choose a country or a helper.", emergency ? "good" : "warn");
  const wake = state.wake_word === "none" ? "" : state.wake_word;
  for (const phrase of document.querySelectorAll(".wake")) setText(phrase, wake || "one two three");
  setText(byId("practice-words"), [wake, `${state.words.call} ${contacts()[0]?.name ?? "one two three four"}`].filter(Boolean).join(", "));
}

async function checkNames() {
  verdict("contacts-test", "Checking…");
  const warnings = await api("GET", "book/warnings");
  const count = contacts().length;
  if (!count) verdict("contacts-test", "There are no contacts yet. Numbers can still be said.", "warn");
  else if (warnings.length) verdict("contacts-test", "Some contacts may be hard to call:", "warn");
  else verdict("contacts-test", `${count === 1 ? "The name" : `All ${count} names`} can be said, and none sounds like another.`, "good");
  byId("warnings").replaceChildren(...warnings.map((warning) => make("li", warning)));
}

const practise = (on) => api("POST", "setup/practice", { on }, { keepalive: true });
const endPractice = () => isPractising && attempt(practise(false));

function showPractice(on) {
  if (on !== isPractising) {
    verdict("practice-test", on ? "Practising: nobody can be called. Speak now." : "Not practising.", on ? "good" : "");
  }
  isPractising = on;
  setText(byId("practise"), on ? "End the practice" : "Start the practice");
}

export const handlers = {
  status(status) {
    if (!status.telephone) return;
    telephone = status.telephone;
    showPractice(telephone.practice);
    setText(byId("practice-display"), telephone.lcd.join(" ").trim());
    if (state) verdict("line-test", ...lineVerdict());
  },
  offline() {
    telephone = null;
    byId("setup-level").value = byId("setup-level").min;
  },
  lcd: (event) => setText(byId("practice-display"), event.lines.join(" ").trim()),
  level({ rms, peak }) {
    byId("setup-level").value = rms;
    if (peak > CLIPPED_DB) setText(byId("level-advice"), "Too loud: turn the microphone down.");
    else if (rms > SPEECH_DB) setText(byId("level-advice"), "It hears sound.");
  },
  keyword: ({ word }) => verdict("microphone-test", `It heard “${word}”.`, "good"),
  near_miss: ({ word }) => verdict("microphone-test", `It nearly heard “${word}”. Come closer, and try again.`, "warn"),
  practice({ on, number }) {
    showPractice(on);
    const name = contacts().find(({ phones }) => phones.some((phone) => phone.number === number))?.name;
    if (number) verdict("practice-test", `That would have called ${[name, number].filter(Boolean).join(", ")}. Nothing was dialled.`, "good");
  },
};

// Backup.

async function backUp() {
  const link = Object.assign(make("a"), { download: `telephone-${new Date().toISOString().slice(0, 10)}.voxdial` });
  link.href = URL.createObjectURL(await api("GET", "setup/backup"));
  link.click();
  verdict("backup-test", `Saved as ${link.download}, among your downloads.`, "good");
}

async function restore(file) {
  if (!confirm(`Replace the settings, contacts, memories and recorded names with those in ${file.name}?`)) return;
  state = await api("POST", `setup/restore?${new URLSearchParams({ name: file.name })}`, file);
  verdict("backup-test", state.notes.map((note) => `${sentence(note)}.`).join(" "), "good");
  unsaved.clear();
  await loadBook();
  showAll();
}

function showAll() {
  showCountry();
  showLine();
  showHelper();
  showResults();
  showCard(state, contacts());
}

export async function start() {
  try {
    state = await api("GET", "setup");
  } catch (error) {
    verdict("setup-problem", `${sentence(error.message)}.`, "bad");
    return;
  }
  for (const name of Object.keys(BODIES)) {
    form(name).oninput = () => {
      unsaved.add(name);
      verdict(`${name}-result`, "Not saved yet.");
    };
    form(name).onsubmit = (event) => {
      event.preventDefault();
      submit(name);
    };
  }
  form("line").onchange = showLineKind;
  const findDevices = () => attempt(showDevices());
  for (const button of document.querySelectorAll(".rescan")) button.onclick = findDevices;
  byId("greet").onclick = () =>
    attempt(api("POST", "setup/greet").then(() => verdict("speaker-test", "You should hear it say “I am listening”.")));
  byId("check-names").onclick = () => attempt(checkNames());
  byId("practise").onclick = () => attempt(practise(!isPractising));
  byId("print").onclick = () => print();
  byId("backup").onclick = () => attempt(backUp());
  byId("restore").onchange = ({ target }) => {
    if (target.files.length) attempt(restore(target.files[0]));
    target.value = "";
  };
  addEventListener("pagehide", endPractice);
  byId("book-place").append(byId("book"));
  byId("book").hidden = false;
  // A contact's new name may have been written into the settings.
  onBook(async () => {
    state = await api("GET", "setup").catch(() => state);
    showHelper();
    showResults();
    showCard(state, contacts());
  });
  showAll();
  byId("wizard").hidden = false;
  startSteps({
    Country: { save: saver("country") },
    Sound: { enter: findDevices, save: saver("sound") },
    Line: { enter: findDevices, save: saver("line") },
    Helper: { save: saver("helper") },
    Practice: { leave: endPractice },
    Card: { enter: () => showCard(state, contacts()) },
  });
}
