// The panel beside the paper, and the bar under it that offers what fits the selection.

import { session } from "./api.js";
import { goToEnd, label, markEpisode, remove } from "./commands.js";
import { byId, count, duration, el, fill, likely, number, sign } from "./dom.js";
import { caliperText } from "./paper.js";

const SET_BY = { h: "set by hand", s: "set with a similar beat" };

/** Draw the parts of the panel that change only with a correction. */
export function drawPanel(screen) {
  const { review, conclusion, warning, statements, not_examined, figures, log } = screen.recording;
  fill(byId("reviewed"), review && el("p", { className: "done" }, `✓ ${review}`), conclusion && el("p", {}, conclusion),
    warning && el("p", { className: "warning" }, warning));
  fill(byId("statements"), statements.map((statement) => statementOf(screen, statement)),
    not_examined.map((text) => el("li", { className: "note" }, text)));
  drawAddStatement(screen);
  fill(byId("figures"), figures.map(([title, value]) => el("tr", {}, el("th", { scope: "row" }, title), el("td", {}, value))));
  byId("log").parentNode.hidden = !log.length;
  fill(byId("log"), log.toReversed().map((entry) => logEntryOf(screen, entry)));
}

function statementOf(screen, { kind, title: words, level, probability, evidence, verdict }) {
  const button = (action, title, symbol) =>
    el("button", {
      title, "aria-label": `${title}: ${words}`, "aria-pressed": verdict === `${action}ed`, className: "edits",
      onclick: () => verdict !== `${action}ed` && screen.correct({ action, label: kind }),
    }, symbol);
  const certainty = verdict || likely(probability);
  return el("li", { className: `statement ${verdict}` },
    el("div", {}, el("b", {}, sign(level), words), el("span", { className: "note" }, [certainty, evidence].filter(Boolean).join(" · "))),
    button("confirm", "Confirm", "✓"), button("reject", "Reject", "✗"));
}

/** Offer the findings that are not stated. A rhythm is added as an episode instead. */
function drawAddStatement(screen) {
  const stated = screen.recording.statements.map(({ kind }) => kind);
  const others = Object.entries(session.kinds)
    .filter(([kind]) => !stated.includes(kind) && session.statement_kinds.includes(kind))
    .sort(([, a], [, b]) => a.title.localeCompare(b.title));
  const [choice, add] = [byId("missed"), byId("add-statement")];
  fill(choice, el("option", { value: "" }, "Another statement…"), others.map(([value, { title }]) => el("option", { value }, title)));
  add.onclick = () => choice.value && screen.correct({ action: "confirm", label: choice.value });
}

function logEntryOf(screen, { words, start_s, made, problem }) {
  const onclick = () => screen.goTo({ type: "moment", start_s, end_s: start_s });
  return el("li", {},
    start_s === null ? words : el("button", { className: "link", onclick }, words),
    el("span", { className: "note" }, made),
    problem && el("span", { className: "warning" }, `No longer applies: ${problem}`));
}

/** List the kinds of episodes and classes of beats to step through, with the place among them. */
export function drawSteps(screen) {
  const { recording, view } = screen;
  const choices = [
    ["", "All episodes", null],
    ...Object.entries(session.kinds).map(([kind, { title, level }]) => [kind, title, sign(level)]),
    ...Object.entries(session.classes).map(([kind, name]) =>
      [kind, `${name[0].toUpperCase()}${name.slice(1)} beats`, el("b", { className: `sign class-${kind}` }, kind)]),
  ];
  fill(byId("steps"), choices.map(([kind, title, symbol]) => {
    const items = recording.itemsOf(kind);
    const isChosen = kind === view.step;
    const at = isChosen ? items.findIndex((item) => item.kind === view.selection?.kind && item.start_s === view.selection.start_s) : -1;
    const tally = at < 0 ? number(items.length) : `${number(at + 1)} of ${number(items.length)}`;
    return items.length > 0 && el("button", { "aria-pressed": isChosen, onclick: () => screen.stepThrough(kind) },
      el("span", {}, symbol, title), el("span", { className: "note" }, tally));
  }));
}

export function drawActions(screen) {
  const { selection, tab } = screen.view;
  const stepper = [["↑", "Previous", -1], ["↓", "Next", 1]].map(([symbol, title, direction]) =>
    el("button", { title, "aria-label": title, onclick: () => screen.step(direction) }, symbol));
  const actionsFor = { beat: beatActions, moment: momentActions, episode: episodeActions, span: spanActions };
  const [words, ...buttons] = actionsFor[selection?.type]?.(screen, selection) ??
    ["Click a beat or an episode's bar to correct it. Drag to measure, or to mark a span."];
  byId("actions").hidden = tab !== "trace";
  fill(byId("actions"), stepper, el("span", { id: "selected" }, words), el("span", { className: "edits" }, buttons));
}

const button = (text, onclick, title = "") => el("button", { onclick, title }, text);

/** Return a button for each class of beat. `onChoice` is given the class. */
export function classButtons(onChoice) {
  return Object.entries(session.classes).map(([letter, name]) =>
    el("button", { className: `class-${letter}`, title: name, onclick: () => onChoice(letter) }, letter));
}

function beatActions(screen, { index, kind, start_s }) {
  const { beats } = screen.recording;
  const machine = beats.machine_labels[index] === " " ? "added" : `the machine said ${beats.machine_labels[index]}`;
  const origin = beats.set_by[index] in SET_BY ? ` · ${SET_BY[beats.set_by[index]]}; ${machine}` : "";
  const similar = el("input", { type: "checkbox" });
  const action = () => (similar.checked ? "similar" : "beat");
  return [
    `${kind} beat at ${screen.recording.clock(start_s)}${origin}`,
    classButtons((letter) => label(screen, letter, action())),
    button("Delete", () => label(screen, "none", action())),
    el("label", {}, similar, "and the beats like it"),
  ];
}

function momentActions(screen, { start_s }) {
  return [screen.recording.clock(start_s), "Add a beat here:", classButtons((letter) => label(screen, letter, "beat"))];
}

function episodeActions(screen, { kind, start_s, end_s, rate_bpm, confidence }) {
  const facts = [
    `${session.kinds[kind].title} at ${screen.recording.clock(start_s)}`,
    duration(end_s - start_s),
    rate_bpm && `${number(rate_bpm)} bpm`,
    likely(confidence),
  ];
  return [
    facts.filter(Boolean).join(" · "),
    end_s - start_s > screen.scale.span_s / 2 && button("Go to its end", () => goToEnd(screen)),
    kind !== "noisy" && button("It is noise", () => markEpisode(screen, "noisy")),
    button("Delete episode", () => remove(screen)),
  ];
}

function spanActions(screen, span) {
  const { recording } = screen;
  const kind = el("select", { "aria-label": "Kind of episode" },
    session.episode_kinds.map((value) => el("option", { value }, session.kinds[value].title)));
  kind.value = session.episode_kinds.includes(screen.view.step) ? screen.view.step : "atrial_fibrillation";
  const beats = recording.beatFrom(span.end_s) - recording.beatFrom(span.start_s);
  return [
    `${caliperText(span)} · ${count(beats, "beat")}`,
    kind,
    button("Add episode", () => markEpisode(screen, kind.value)),
    button("Not here", () => markEpisode(screen, kind.value, "no_episode"), "This kind does not hold over the span"),
    button("Noise", () => markEpisode(screen, "noisy")),
  ];
}
