// Everything that a key or a button does on a record. The help sheet is made from the same table.

import { address, get, session, showProblem } from "./api.js";
import { byId, el, fill } from "./dom.js";
import { listLink, neighbourOf } from "./list.js";
import { linkTo } from "./place.js";

const CLASSES = Object.keys(session.classes);
const NUDGE_S = 1;

// Each row: the keys, how the help sheet writes them, what they do, and the function that does it.
const KEYS = [
  [["ArrowDown", "ArrowUp"], "↓ ↑", "Next or previous of the chosen episodes, beats or questions",
    (screen, key) => (isAsking(screen) ? screen.questions : screen).step(key === "ArrowDown" ? 1 : -1)],
  [["ArrowLeft", "ArrowRight"], "← →", "Scroll by a second",
    (screen, key) => {
      const direction = key === "ArrowRight" ? 1 : -1;
      if (isAsking(screen)) screen.questions.step(direction);
      else screen.scrollBy(direction * NUDGE_S);
    }],
  [["PageDown", "PageUp"], "PgDn PgUp", "Scroll by a screen",
    (screen, key) => screen.scrollBy((key === "PageDown" ? 0.9 : -0.9) * screen.scale.span_s)],
  [[".", ","], ". ,", "Select the next or previous beat", (screen, key) => screen.stepBeat(key === "." ? 1 : -1)],
  [["e"], "E", "Go to the end of the selected episode", goToEnd],
  [CLASSES.map((label) => label.toLowerCase()), CLASSES.join(" "),
    "Give the selected beat this class, add a beat where you clicked, or answer a question",
    (screen, key) => label(screen, key.toUpperCase(), "beat")],
  [CLASSES, "Shift + class", "The same, and for the beats like it", (screen, key) => label(screen, key, "similar")],
  [["Delete", "Backspace", "x"], "Del X", "Delete the selected beat or episode", remove],
  [["z"], "Z", "Mark the dragged span, or the selected episode, as noise", (screen) => markEpisode(screen, "noisy")],
  [["u"], "U", "Undo your last correction", (screen) => screen.undo()],
  [["+", "=", "-"], "+ −", "Faster or slower paper", (screen, key) => screen.stepSetting("speed", key === "-" ? -1 : 1)],
  [["]", "["], "] [", "More or less gain", (screen, key) => screen.stepSetting("gain", key === "]" ? 1 : -1)],
  [["o"], "O", "Original or clean signal",
    (screen) => screen.set({ signal: screen.view.signal === "clean" ? "original" : "clean" })],
  [["w"], "W", "Show or hide the marks of P, QRS and T", (screen) => screen.set({ marks: !screen.view.marks })],
  [["g"], "G", "The gallery of questions, or the trace", (screen) => screen.set({ tab: isAsking(screen) ? "trace" : "questions" })],
  [["r"], "R", "Mark the record reviewed", askForConclusion],
  [[">", "<"], "> <", "Next or previous record of the list", (screen, key) => openNeighbour(screen, key === ">" ? 1 : -1)],
  [["Escape"], "Esc", "Select nothing", (screen) => screen.select(null)],
  [["?"], "?", "This sheet", () => byId("help").showModal()],
];

const isAsking = (screen) => screen.view.tab === "questions";

export function onKey(screen, event) {
  const isTyping = event.target.matches("input[type=text], textarea, select, dialog[open] *");
  if (isTyping || event.altKey || event.metaKey || event.ctrlKey) return;
  // Caps Lock must not turn one beat's label into a label for all beats like it.
  const key = event.key.length > 1 ? event.key : event.shiftKey ? event.key.toUpperCase() : event.key.toLowerCase();
  const command = KEYS.find(([keys]) => keys.includes(key));
  if (!command) return;
  event.preventDefault();
  command[3](screen, key);
}

/** Give the selected beat a class; `action` is "beat", or "similar" to include the beats like it. */
export function label(screen, beatClass, action) {
  const { selection } = screen.view;
  if (isAsking(screen)) return screen.questions.answer(beatClass);
  if (selection?.type !== "beat" && selection?.type !== "moment") return hint("Click a beat first.");
  screen.correct({ action: selection.type === "beat" ? action : "beat", start_s: selection.start_s, label: beatClass });
}

export function remove(screen) {
  const { type, kind, start_s, end_s } = screen.view.selection ?? {};
  if (isAsking(screen) || type === "beat") label(screen, "none", "beat");
  else if (type === "episode") screen.correct({ action: "no_episode", start_s, end_s, label: kind });
  else hint("Click a beat, or an episode's bar, first.");
}

export function markEpisode(screen, kind, action = "episode") {
  const { start_s, end_s } = screen.view.selection ?? {};
  if (!isAsking(screen) && end_s > start_s) screen.correct({ action, start_s, end_s, label: kind });
  else hint("Drag over the trace first.");
}

export function goToEnd(screen) {
  if (screen.view.selection) screen.set({ time_s: screen.view.selection.end_s });
}

const hint = (text) => fill(byId("status"), text);

function askForConclusion(screen) {
  if (session.read_only) return;
  const [dialog, name, conclusion] = ["review", "review-name", "conclusion"].map(byId);
  name.value = byId("reviewer").value;
  conclusion.value = screen.recording.conclusion;
  byId("review-cancel").onclick = () => dialog.close();
  dialog.querySelector("form").onsubmit = async (event) => {
    event.preventDefault();
    byId("reviewer").value = name.value;
    byId("reviewer").onchange();
    // The sheet stays open after a failed save, so that the conclusion is not lost.
    const isSaved = await screen.correct({ action: "reviewed", note: conclusion.value });
    byId("review-problem").hidden = isSaved;
    if (isSaved) dialog.close();
    if (isSaved && event.submitter.id === "review-next") openNeighbour(screen, 1);
  };
  byId("review-problem").hidden = true;
  dialog.showModal();
  conclusion.focus();
}

async function openNeighbour(screen, step) {
  try {
    const record = await neighbourOf(screen.recording.record, step);
    location.hash = record === null ? listLink() : linkTo({ record });
  } catch (error) {
    showProblem("The list could not be read.", error);
  }
}

/** Connect the controls above the paper to this record's screen. */
export function wireToolbar(screen) {
  const { recording, view } = screen;
  byId("layout").hidden = !recording.cart_layout;
  for (const control of document.querySelectorAll("[data-view]")) {
    control.onchange = () => {
      const value = control.type === "checkbox" ? control.checked : Number(control.value) || control.value;
      screen.set({ [control.dataset.view]: value });
      control.blur(); // so that the keys act on the trace again
    };
  }
  const toggleLead = (lead) => {
    if (!view.hidden.delete(lead)) view.hidden.add(lead);
    screen.set({ layout: "rows" });
  };
  byId("leads").parentNode.hidden = recording.leads.length < 2;
  fill(byId("leads"), recording.leads.map((name, lead) =>
    el("label", {}, el("input", { type: "checkbox", checked: true, onchange: () => toggleLead(lead) }), name)));
  byId("time").onchange = async ({ target }) => {
    try {
      screen.set({ time_s: await get("api/time", { record: recording.record, text: target.value }), selection: null });
      target.blur();
    } catch (error) {
      hint(error.message);
    }
  };
  const print = (query) => open(`${address("records/print", { record: recording.record, ...query })}#print`);
  const buttons = {
    "show-trace": () => screen.set({ tab: "trace" }),
    "show-questions": () => screen.set({ tab: "questions" }),
    "previous-record": () => openNeighbour(screen, -1),
    "next-record": () => openNeighbour(screen, 1),
    "undo": () => screen.undo(),
    "print": () => print({}),
    "print-moment": () => print({ at_s: (screen.scale.start_s + screen.scale.end_s) / 2 }),
    "mark-reviewed": () => askForConclusion(screen),
    "show-help": () => byId("help").showModal(),
  };
  for (const [id, onclick] of Object.entries(buttons)) byId(id).onclick = onclick;
}

fill(byId("keys"), KEYS.map(([, written, meaning]) =>
  el("tr", {}, el("th", { scope: "row" }, el("kbd", {}, written)), el("td", {}, meaning))));
