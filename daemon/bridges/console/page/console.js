// Follows one source, the real telephone or the simulator, and hands its events to the panels.

import { loadBook } from "./book.js";
import { byId, openEvents, page, sentence, setText, showProblem } from "./common.js";
import * as health from "./health.js";
import * as hearing from "./hearing.js";
import * as phone from "./phone.js";
import * as setup from "./setup.js";
import * as simulator from "./simulator.js";

const RETRY_MS = 2000;
const WORDING = {
  live: {
    title: "Telephone",
    online: "Connected. Calls are real.",
    noLine: "Connected. No line is set up, so calls are only acted out.",
    practice: "Practising. No call can be made.",
    offline: "The telephone is not running yet. “voxdial setup” starts it.",
  },
  simulator: {
    title: "Simulated telephone",
    online: "Simulating. No real call can be made.",
    offline: "The simulator is not running yet.",
  },
};

let source, socket, retry;

function showConnection(online, text = WORDING[source][online ? "online" : "offline"]) {
  setText(byId("connection"), text);
  byId("connection").classList.toggle("good", online);
  phone.setSource(online ? source : null);
  if (!online) {
    health.clear();
    hearing.showSilence();
  }
}

function receive(event) {
  if (event.type === "offline" || (event.type === "status" && event.state === "stopped")) {
    showConnection(false, event.reason ? `The telephone is not running. ${sentence(event.reason)}.` : undefined);
    setup.handlers.offline();
    return;
  }
  if (event.type === "status" && event.telephone) {
    const { practice, line } = event.telephone;
    showConnection(true, WORDING[source][practice ? "practice" : line === "none" ? "noLine" : "online"]);
  }
  if (event.type === "call" && source === "live") setTimeout(loadBook, 500); // Once the call is logged.
  for (const panel of [phone, hearing, health, simulator, setup]) panel.handlers[event.type]?.(event);
}

function connect() {
  socket = openEvents(source);
  socket.onopen = loadBook;
  socket.onmessage = (message) => receive(JSON.parse(message.data));
  socket.onclose = () => {
    showConnection(false, "Not connected to the console.");
    loadBook(); // A WebSocket never says why it was refused; this request does.
    retry = setTimeout(connect, RETRY_MS);
  };
}

// What the simulator hears is shown beside it.
function showSections() {
  const views = [page || "telephone", source];
  for (const part of document.querySelectorAll("[data-view]")) {
    if (!part.closest("#book-place")) part.hidden = !part.dataset.view.split(" ").some((view) => views.includes(view));
  }
}

// Only the user ever changes the source, so that a key meant for the simulator cannot dial.
function follow(name) {
  if (name === source) return;
  source = name;
  clearTimeout(retry);
  if (socket) {
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
  }
  document.querySelector(`[name=source][value=${name}]`).checked = true;
  if (!page) sessionStorage.setItem("source", name);
  setText(byId("phone-title"), WORDING[name].title);
  showProblem("");
  showConnection(false, "Connecting…");
  hearing.clear();
  showSections();
  simulator.show(name === "simulator");
  connect();
}

for (const radio of document.getElementsByName("source")) radio.onchange = () => follow(radio.value);
byId("problem").onclick = () => showProblem("");
addEventListener("keydown", (event) => event.key === "Escape" && showProblem(""));
for (const link of document.querySelectorAll("header nav a")) {
  link.hash = location.hash;
  if (link.pathname === location.pathname) {
    link.ariaCurrent = "page";
    document.title = `${link.textContent} – voxdial`;
  }
}
if (!page) simulator.acceptDrops(() => follow("simulator"));
follow((!page && sessionStorage.getItem("source")) || "live");
if (page === "setup") setup.start();
