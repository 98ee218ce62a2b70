// The card to print and keep beside the telephone, in this telephone's own words.

import { byId, make, setText } from "./common.js";

const MOST_NAMES = 12;

export function showCard({ wake_word: wakeWord, words, helper, emergency, line, confirm }, contacts) {
  const wake = wakeWord === "none" ? "" : wakeWord;
  const say = (...parts) => `“${[wake, parts.filter(Boolean).join(" ")].filter(Boolean).join(", ")}”`;
  const helped = helper || emergency;
  const rows = [
    words.call && contacts.length && ["To call someone", say(words.call, helper || contacts[0].name)],
    words.dial && ["To dial a number", say(words.dial, "five five five…")],
    [confirm ? "When it asks “Is that right?”" : "If it asks “Is that right?”", `“${words.yes}” or “${words.no}”`],
    words.hang_up && ["To end a call", say(words.hang_up)],
    words.answer && ["sip", "modem"].includes(line) && ["When it rings", `“${words.answer}”`],
    words.cancel && ["If it goes wrong", `“${words.cancel}”`],
    words.help && helped && [`For help (${helped})`, `${say(words.help)}, then “${words.yes}”`],
    helper && emergency && [`For ${emergency}`, `${say(words.emergency)}, then “${words.yes}”`],
  ];
  byId("card-rows").replaceChildren(...rows.filter(Boolean).flatMap(([when, what]) => [make("dt", when), make("dd", what)]));
  const names = contacts.slice(0, MOST_NAMES).map(({ name }) => name);
  const more = contacts.length > MOST_NAMES ? `, and ${contacts.length - MOST_NAMES} more` : "";
  setText(byId("card-names"), names.length ? `It knows ${names.join(", ")}${more}.` : "");
  const warning = line === "none" ? "This telephone has no line yet, and cannot call anybody." : "It can mishear, and it needs power.";
  setText(byId("card-warning"), `${warning} Keep another way to call for help.`);
}
