// The gallery of questions: the beats whose answers would change most, each over the beats like it.

import { get, getSignal, showProblem } from "./api.js";
import { byId, clamp, contextOf, count, el, fill, write } from "./dom.js";
import { classButtons } from "./panel.js";
import { median, stroke, tracePath } from "./paper.js";

const BEFORE_S = 1.4; // long enough to show whether the beat came early
const AFTER_S = 1.1;
const MOST_LEADS = 2;
const MOST_PX_PER_MV = 80; // or a flat lead would be drawn as tall as a beat

export class Questions {
  isStale = true;
  #list = [];
  #chosen = 0;
  #shapes = new Map(); // promises of a beat's samples, by its time

  constructor(screen) {
    this.screen = screen;
    fill(byId("gallery"), el("p", { className: "note" }, "Looking for the most useful questions…"));
  }

  /** Fetch the questions if a correction has changed them, and draw them. */
  async show() {
    try {
      if (this.isStale) {
        this.isStale = false;
        this.#list = await get("api/questions", { record: this.screen.recording.record });
        this.#chosen = 0;
      }
      if (!this.screen.isShown || this.screen.view.tab !== "questions") return;
      const list = this.#list;
      const cards = list.map((question, i) => this.#card(question, i));
      fill(byId("gallery"), cards.length ? cards : el("p", { className: "note" }, "There is nothing to ask about this record."));
      this.step(0);
      for (const [i, card] of cards.entries()) {
        if (card.isConnected) await this.#draw(card.querySelector("canvas"), list[i]);
      }
    } catch (error) {
      this.isStale = true;
      showProblem("The questions could not be read.", error);
    }
  }

  /** Choose the next (1) or previous (-1) question, which the keys then answer. */
  step(direction) {
    this.#chosen = clamp(this.#chosen + direction, 0, this.#list.length - 1);
    const cards = [...byId("gallery").querySelectorAll("figure")];
    cards.forEach((card, i) => card.classList.toggle("chosen", i === this.#chosen));
    cards[this.#chosen]?.scrollIntoView({ block: "nearest" });
  }

  /** Give a question's beat, and the beats like it, this class or "none". */
  async answer(label, question = this.#list[this.#chosen]) {
    // A second key press must not answer a question that the reader has not seen yet.
    if (!question || question.isAnswered) return;
    question.isAnswered = true;
    question.isAnswered = await this.screen.correct({ action: "similar", start_s: question.time_s, label });
  }

  #card(question, position) {
    const { recording } = this.screen;
    const inTrace = () => this.screen.goTo(recording.beatNear(question.time_s, 0.05));
    return el("figure", { onpointerdown: () => this.step(position - this.#chosen) },
      el("figcaption", {},
        el("b", { className: `class-${question.label}` }, `${question.label}?`),
        el("span", {}, count(question.count, "beat")),
        el("button", { className: "link", title: "Show it in the trace", onclick: inTrace }, recording.clock(question.time_s))),
      el("canvas", { role: "img", "aria-label": "The beat, over others like it", "aria-busy": true }),
      el("div", { className: "edits" },
        classButtons((label) => this.answer(label, question)),
        el("button", { onclick: () => this.answer("none", question) }, "No beat")));
  }

  #shape(time_s) {
    const { record, fs_hz } = this.screen.recording;
    const [start, stop] = [-BEFORE_S, AFTER_S].map((offset_s) => Math.round(time_s * fs_hz) + Math.round(offset_s * fs_hz));
    if (!this.#shapes.has(time_s)) this.#shapes.set(time_s, getSignal({ record, kind: "quickest", start, stop }));
    return this.#shapes.get(time_s);
  }

  async #draw(canvas, { time_s, others_s }) {
    const { leads: names, monitoring_leads } = this.screen.recording;
    const shapes = await Promise.all([...others_s, time_s].map((each) => this.#shape(each)));
    const { context, width, height } = contextOf(canvas);
    const leads = monitoring_leads.slice(0, MOST_LEADS);
    const rowPx = height / leads.length;
    context.fillStyle = "#0001";
    context.fillRect((width * BEFORE_S) / (BEFORE_S + AFTER_S) - 12, 0, 24, height);
    leads.forEach((lead, row) => {
      const traces = shapes.map(({ data }) => centred(data.filter((_, i) => i % names.length === lead)));
      const asked = traces.at(-1).filter(Number.isFinite).sort();
      const [low, high] = [asked[0], asked.at(-1)];
      const pxPerMv = Math.min((0.85 * rowPx) / (high - low), MOST_PX_PER_MV);
      const yOf = (mv) => (row + 0.5) * rowPx - (mv - (low + high) / 2) * pxPerMv;
      for (const trace of traces) {
        tracePath(context, trace, (i) => (i * width) / trace.length, yOf);
        const isAsked = trace === traces.at(-1);
        stroke(context, isAsked ? "trace" : "overlaid", isAsked ? 1.4 : 1);
      }
      write(context, names[lead], 3, row * rowPx + 12, { align: "left" });
    });
    canvas.ariaBusy = false;
  }
}

function centred(millivolts) {
  const level = median(millivolts);
  return millivolts.map((mv) => mv - level);
}
