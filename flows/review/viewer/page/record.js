// A record's screen: what is in view, what is selected, and the saving of corrections.

import { get, post, session, showProblem } from "./api.js";
import { onKey, wireToolbar } from "./commands.js";
import { byId, clamp, el, fill } from "./dom.js";
import { listLink } from "./list.js";
import { drawOverview, placeMarker } from "./overview.js";
import { drawActions, drawPanel, drawSteps } from "./panel.js";
import { Scale, drawPaper } from "./paper.js";
import { readPlace, writePlace } from "./place.js";
import { followPointer } from "./pointer.js";
import { Questions } from "./questions.js";
import { Recording } from "./recording.js";

const CHOICES = { speed: [2.5, 5, 12.5, 25, 50, 100], gain: [2.5, 5, 10, 20, 40] };
const LEAD_IN_S = 2; // shown before a long episode, for the rhythm that it interrupts

let current = null;
let saves = Promise.resolve(); // corrections are sent one at a time, in the order they were made
let unsaved = 0;

export async function showRecord(place) {
  const description = await get("api/record", { record: place.record });
  if (readPlace().record !== place.record) return; // the reader has moved on meanwhile
  document.title = `${description.record} · ecgflow`;
  document.body.dataset.screen = "record";
  byId("back").href = listLink();
  fill(byId("title"), description.record, el("span", { className: "note" }, description.identity));
  fill(byId("status"));
  current = new RecordScreen(description, place);
}

export function leaveRecord() {
  current = null;
}

class RecordScreen {
  #frame = 0;

  constructor(description, place) {
    const recording = (this.recording = new Recording(description, () => this.#drawSoon()));
    const chosen = (name, usual) => CHOICES[name].find((value) => value === Number(place[name])) ?? usual;
    const isCart = recording.cart_layout && (place.layout ?? (recording.is_strip ? "cart" : "")) === "cart";
    this.view = {
      time_s: Number(place.t) || 0, // at the middle of the paper
      speed: chosen("speed", 25),
      gain: chosen("gain", 10),
      signal: place.signal === "original" ? "original" : "clean",
      marks: Boolean(place.marks),
      layout: isCart ? "cart" : "rows",
      hidden: new Set(), // the leads that are not drawn
      tab: place.tab === "questions" ? "questions" : "trace",
      step: place.step ?? "", // the class or kind that the arrow keys step through
      selection: place.beat ? recording.beatNear(Number(place.beat), 0.01) : null,
    };
    this.questions = new Questions(this);
    followPointer(this);
    wireToolbar(this);
    this.redraw();
    if (!place.t && !recording.is_strip) this.#openAtMostSerious();
  }

  get isShown() {
    return current === this;
  }

  #openAtMostSerious() {
    const kinds = this.view.step ? [this.view.step] : Object.keys(session.kinds);
    const kind = kinds.find((each) => this.recording.itemsOf(each).length);
    if (kind) this.stepThrough(kind, this.view.tab);
  }

  /** Change the view, and show the change. */
  set(changes) {
    Object.assign(this.view, changes);
    const { time_s, speed, gain, signal, marks, layout, tab, step, selection } = this.view;
    byId("record").dataset.tab = tab;
    this.scale = new Scale(byId("paper"), this.recording, this.view);
    for (const control of document.querySelectorAll("[data-view]")) {
      control[control.type === "checkbox" ? "checked" : "value"] = this.view[control.dataset.view];
    }
    byId("time").value = this.recording.clock(this.#middle_s());
    writePlace({
      record: this.recording.record, t: time_s.toFixed(2), speed, gain, signal, marks, layout, tab, step,
      beat: selection?.type === "beat" && selection.start_s,
    });
    if ("selection" in changes || "step" in changes) drawSteps(this);
    if ("selection" in changes || "tab" in changes) drawActions(this);
    if (changes.tab === "questions") this.questions.show();
    this.#drawSoon();
  }

  /** Draw everything that depends on the labels or on the window's size. */
  redraw() {
    byId("record").classList.toggle("strip", this.recording.is_strip);
    drawOverview(byId("overview"), this.recording);
    drawPanel(this);
    if (this.recording.report_problem) showProblem("", new Error(this.recording.report_problem));
    this.set({ selection: this.view.selection, tab: this.view.tab });
  }

  #drawSoon() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      if (!this.isShown || this.view.tab !== "trace") return;
      const { recording, view } = this;
      const scale = (this.scale = new Scale(byId("paper"), recording, view));
      this.bars = drawPaper(byId("paper"), recording, view, scale);
      placeMarker(byId("marker"), byId("overview"), recording, scale);
      if (byId("paper").ariaBusy === "false") { // fetch what a scroll would show next
        recording.tiles(view.signal, scale.start_s - scale.span_s / 2, scale.end_s + scale.span_s);
      }
    });
    byId("paper").ariaBusy = true;
  }

  #middle_s() {
    return (this.scale.start_s + Math.min(this.scale.end_s, this.recording.duration_s)) / 2;
  }

  select(selection) {
    this.set({ selection });
  }

  scrollBy(seconds) {
    this.set({ time_s: clamp(this.#middle_s() + seconds, 0, this.recording.duration_s) });
  }

  /** Move "speed" or "gain" to its next higher (1) or lower (-1) value. */
  stepSetting(name, direction) {
    const values = CHOICES[name];
    this.set({ [name]: values[values.indexOf(this.view[name]) + direction] ?? this.view[name] });
  }

  /** Select a beat or an episode, and bring it into view. */
  goTo(item, tab = "trace") {
    this.set({ tab });
    const fits = item.end_s - item.start_s < this.scale.span_s - LEAD_IN_S;
    const time_s = fits ? (item.start_s + item.end_s) / 2 : item.start_s - LEAD_IN_S + this.scale.span_s / 2;
    this.set({ time_s, selection: item });
  }

  /** Choose what the arrow keys step through, and go to the first of them. */
  stepThrough(kind, tab) {
    this.set({ step: kind });
    const [first] = this.recording.itemsOf(kind);
    if (first) this.goTo(first, tab);
  }

  /** Go to the next (1) or previous (-1) beat or episode of the chosen kind. */
  step(direction) {
    const items = this.recording.itemsOf(this.view.step);
    const { selection } = this.view;
    const at = items.findIndex((item) => isSame(item, selection));
    const from_s = selection?.start_s ?? this.#middle_s();
    const following = at >= 0 ? items[at + direction]
      : direction > 0 ? items.find((item) => item.start_s > from_s)
      : items.findLast((item) => item.start_s < from_s);
    if (following) this.goTo(following);
    else fill(byId("status"), direction > 0 ? "That was the last." : "That was the first.");
  }

  /** Select the next (1) or previous (-1) beat of any class. */
  stepBeat(direction) {
    const { recording, view: { selection }, scale } = this;
    const index = selection?.type === "beat" ? selection.index + direction : recording.beatFrom(this.#middle_s());
    if (!(index in recording.beats.times_s)) return;
    const beat = recording.beat(index);
    if (beat.start_s > scale.start_s && beat.start_s < scale.end_s) this.select(beat);
    else this.goTo(beat);
  }

  /** Save one correction, such as {action: "beat", start_s: 1.2, label: "V"}. */
  correct(correction) {
    return this.#save("api/correct", correction);
  }

  undo() {
    return this.#save("api/undo", {});
  }

  /** Return a promise of whether the change was saved. */
  #save(path, body) {
    if (session.read_only) {
      fill(byId("status"), "This viewer is read-only, so nothing was changed.");
      return Promise.resolve(false);
    }
    const { record } = this.recording;
    const reviewer = byId("reviewer").value;
    unsaved += 1;
    fill(byId("status"), "Saving…");
    saves = saves.then(async () => {
      try {
        const { outcome, ...description } = await post(path, { record }, { ...body, reviewer });
        this.recording.update(description);
        if (this.isShown) this.#showSaved(outcome);
        return true;
      } catch (error) {
        fill(byId("status"), "Not saved.");
        showProblem(`Your change to ${record} was not saved.`, error);
        return false;
      } finally {
        unsaved -= 1;
      }
    });
    return saves;
  }

  #showSaved(outcome) {
    const { selection } = this.view;
    if (selection) { // what was selected may have changed, or gone; its place is kept for stepping on
      const isBeat = selection.type === "beat" || selection.type === "moment";
      const now = isBeat ? this.recording.beatNear(selection.start_s, 0.05)
        : this.recording.itemsOf("").find((episode) => isSame(episode, selection));
      this.view.selection = now ?? { type: "moment", start_s: selection.start_s, end_s: selection.start_s };
    }
    this.questions.isStale = true;
    this.redraw();
    fill(byId("status"), outcome);
  }
}

const isSame = (a, b) => a.type === b?.type && a.kind === b.kind && a.start_s === b.start_s;

addEventListener("keydown", (event) => current && onKey(current, event));
addEventListener("resize", () => current?.redraw());
new ResizeObserver(() => current?.set({})).observe(byId("paper"));
addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
