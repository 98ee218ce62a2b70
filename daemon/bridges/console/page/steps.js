// Moving between the steps of the set-up.

import { byId, make, showProblem } from "./common.js";

const steps = [...document.querySelectorAll("[data-step]")];
let current = 0;
let hooks = {};

function show(at, moveFocus = true) {
  hooks[steps[current].dataset.step]?.leave?.();
  current = at;
  sessionStorage.setItem("step", at);
  showProblem("");
  steps.forEach((step, place) => {
    step.hidden = place !== at;
    byId("steps").children[place].firstChild.ariaCurrent = place === at ? "step" : null;
  });
  byId("back").hidden = at === 0;
  byId("next").hidden = at === steps.length - 1;
  if (moveFocus) steps[at].querySelector("h2").focus();
  hooks[steps[at].dataset.step]?.enter?.();
}

// What was entered is saved on the way out, so that nobody loses it for not pressing a button.
async function go(at) {
  const from = current;
  if ((await hooks[steps[from].dataset.step]?.save?.()) !== false && from === current) show(at);
}

// A step may have `enter`, `leave`, and a `save` that gives false if the user must stay.
export function startSteps(stepHooks) {
  hooks = stepHooks;
  steps.forEach((step, at) => {
    const button = make("button", `${at + 1} ${step.dataset.step}`);
    button.onclick = () => go(at);
    byId("steps").append(make("li", button));
  });
  byId("back").onclick = () => go(current - 1);
  byId("next").onclick = () => go(current + 1);
  show(Math.min(Number(sessionStorage.getItem("step")) || 0, steps.length - 1), false);
}
