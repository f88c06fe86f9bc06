// Draws the ECG paper: the grid, each lead's trace, the labels, and what is selected.

import { session } from "./api.js";
import { clamp, colour, contextOf, number, write } from "./dom.js";

const MARGIN_MM = 10; // room for the calibration pulse and the leads' names
const LABELS_PX = 38; // the band above the traces, for beat labels and intervals
const EPISODE_PX = 19; // the height of each episode's bar under the traces
const TIMES_PX = 18;
const WAVES = [[0, 2, "p-wave"], [3, 4, "qrs-wave"], [4, 6, "t-wave"]]; // first and last mark of each

/** Converts between the record's time and the canvas's pixels. */
export class Scale {
  constructor(canvas, recording, view) {
    // A strip is enlarged until it fills the screen; the grid keeps the proportions true.
    const stripMm = 25 * Math.min(recording.duration_s, 10) + MARGIN_MM + 1;
    this.mm = recording.is_strip ? clamp(canvas.clientWidth / stripMm, 3, 7) : 4;
    this.left = MARGIN_MM * this.mm;
    this.second = view.speed * this.mm;
    this.millivolt = view.gain * this.mm;
    this.span_s = (canvas.clientWidth - this.left) / this.second;
    const latest_s = Math.max(recording.duration_s - this.span_s, 0);
    this.start_s = clamp(view.time_s - this.span_s / 2, 0, latest_s);
    this.end_s = this.start_s + this.span_s;
  }

  x = (time_s) => this.left + (time_s - this.start_s) * this.second;
  time = (x) => this.start_s + (x - this.left) / this.second;
}

/** Draw the paper, and return where the episodes' bars are, so that they can be clicked. */
export function drawPaper(canvas, recording, view, scale) {
  const surface = { ...contextOf(canvas), recording, view, scale };
  const episodes = recording.itemsOf("").filter((e) => e.start_s < scale.end_s && e.end_s > scale.start_s);
  const kinds = [...new Set(episodes.map((episode) => episode.kind))];
  const bottom = surface.height - TIMES_PX;
  const bars = episodes.map((episode) => ({
    episode,
    left: Math.max(scale.x(episode.start_s), scale.left),
    right: Math.min(scale.x(episode.end_s), surface.width),
    top: bottom - EPISODE_PX * (kinds.indexOf(episode.kind) + 1),
    height: EPISODE_PX - 2,
  }));
  drawGrid(surface, bottom);
  if (view.marks) drawWaves(surface, bottom);
  drawSelection(surface, bottom);
  const isComplete = drawLeads(surface, bottom - EPISODE_PX);
  drawBeats(surface);
  bars.forEach((bar) => drawBar(surface, bar));
  drawTimes(surface);
  if (view.selection?.type === "span") drawCalipers(surface);
  canvas.setAttribute("aria-busy", !isComplete);
  return bars;
}

function drawGrid({ context, width, scale }, bottom) {
  context.fillStyle = colour("paper");
  context.fillRect(0, LABELS_PX, width, bottom - LABELS_PX);
  const crisp = (at) => (Math.round(at * devicePixelRatio) + 0.5) / devicePixelRatio;
  for (const [step, ink] of [[scale.mm, "fine-grid"], [5 * scale.mm, "grid"]]) {
    context.beginPath();
    for (let x = ((scale.x(0) % step) + step) % step; x < width; x += step) {
      context.moveTo(crisp(x), LABELS_PX);
      context.lineTo(crisp(x), bottom);
    }
    for (let y = LABELS_PX; y < bottom; y += step) {
      context.moveTo(0, crisp(y));
      context.lineTo(width, crisp(y));
    }
    stroke(context, ink, 1 / devicePixelRatio);
  }
}

/** Return the rows of the paper. The leads of one row share its time equally. */
function rowsOf(recording, view) {
  if (view.layout === "cart") return recording.cart_layout;
  return recording.leads.flatMap((_, lead) => (view.hidden.has(lead) ? [] : [[lead]]));
}

function drawLeads({ context, width, recording, view, scale }, bottom) {
  const tiles = recording.tiles(view.signal, scale.start_s, scale.end_s);
  const rows = rowsOf(recording, view);
  const rowPx = (bottom - LABELS_PX) / rows.length;
  const shown_s = Math.min(scale.span_s, recording.duration_s);
  rows.forEach((leads, row) => {
    const zero = LABELS_PX + Math.round(((row + 0.58) * rowPx) / scale.mm) * scale.mm;
    leads.forEach((lead, column) => {
      const [from_s, to_s] = [column, column + 1].map((n) => scale.start_s + (n * shown_s) / leads.length);
      const millivolts = samplesOf(tiles, recording, lead, from_s, to_s);
      const level = view.signal === "clean" ? 0 : median(millivolts);
      const first_s = Math.ceil(from_s * recording.fs_hz) / recording.fs_hz;
      const xOf = (i) => scale.x(first_s + i / recording.fs_hz);
      tracePath(context, millivolts, xOf, (mv) => zero - (mv - level) * scale.millivolt);
      stroke(context, "trace", 1.25);
      const nameY = zero - Math.min(rowPx * 0.4, 12 * scale.mm);
      const nameX = column ? scale.x(from_s) + 5 : 6;
      write(context, recording.leads[lead], nameX, nameY, { ink: "ink", align: "left", font: "bold 13px" });
      if (column) context.fillRect(scale.x(from_s), zero - 3 * scale.mm, 1, 6 * scale.mm);
    });
    if (rowPx > 1.5 * scale.millivolt || row === rows.length - 1) drawPulse(context, scale, zero);
  });
  write(context, tiles[0].note ?? "", width - 8, LABELS_PX + 15, { align: "right" });
  if (tiles.some((tile) => tile.failed)) {
    write(context, "Part of this signal could not be read", width / 2, LABELS_PX + 24, { ink: "urgent", font: "bold 15px" });
  }
  return tiles.every((tile) => tile.data || tile.failed);
}

/** Return one lead's samples over a span, with NaN where they are missing or have not arrived. */
function samplesOf(tiles, recording, lead, from_s, to_s) {
  const first = Math.ceil(from_s * recording.fs_hz);
  const stop = Math.min(Math.floor(to_s * recording.fs_hz) + 1, recording.samples);
  const millivolts = new Float32Array(Math.max(stop - first, 0)).fill(NaN);
  const leads = recording.leads.length;
  for (const { start, data } of tiles.filter((tile) => tile.data)) {
    const end = Math.min(stop, start + data.length / leads);
    for (let i = Math.max(first, start); i < end; i++) {
      millivolts[i - first] = data[(i - start) * leads + lead];
    }
  }
  return millivolts;
}

export function median(values) {
  const step = Math.ceil(values.length / 500); // a sample of them is enough to centre a trace
  const known = values.filter((value, i) => i % step === 0 && !Number.isNaN(value)).sort();
  return known[known.length >> 1] ?? 0;
}

/** Begin a path through the values, which breaks wherever one is NaN. */
export function tracePath(context, values, xOf, yOf) {
  context.beginPath();
  values.forEach((value, i) => {
    if (Number.isNaN(value)) return;
    if (i && !Number.isNaN(values[i - 1])) context.lineTo(xOf(i), yOf(value));
    else context.moveTo(xOf(i), yOf(value));
  });
}

export function stroke(context, ink, width) {
  context.strokeStyle = colour(ink);
  context.lineWidth = width;
  context.stroke();
}

function drawPulse(context, { mm, millivolt }, zero) {
  context.beginPath();
  for (const [x, mv] of [[1, 0], [2.5, 0], [2.5, 1], [7.5, 1], [7.5, 0], [9, 0]]) {
    context.lineTo(x * mm, zero - mv * millivolt);
  }
  stroke(context, "soft", 1);
}

function drawWaves({ context, recording, scale }, bottom) {
  const beats = recording.tiles("marks", scale.start_s - 1, scale.end_s + 1).flatMap((tile) => tile.data ?? []);
  for (const [first, last, ink] of WAVES) {
    context.fillStyle = colour(ink);
    for (const marks_s of beats.filter((marks) => marks[first] !== null && marks[last] !== null)) {
      const left = Math.max(scale.x(marks_s[first]), scale.left);
      context.fillRect(left, LABELS_PX, Math.max(scale.x(marks_s[last]) - left, 0), bottom - LABELS_PX);
    }
  }
}

function drawBeats({ context, recording, scale }) {
  const { times_s, labels, rr_ms, set_by } = recording.beats;
  for (let i = recording.beatFrom(scale.start_s); times_s[i] <= scale.end_s; i++) {
    const x = scale.x(times_s[i]);
    const font = labels[i] === "N" ? "13px" : "bold 15px";
    write(context, labels[i], x, 17, { ink: `class-${labels[i]}`, font });
    if (set_by[i] === "h") context.fillRect(x - 6, 20, 12, 2);
    if (set_by[i] === "s") [-5, -1, 3].forEach((dx) => context.fillRect(x + dx, 20, 2, 2));
    const gapPx = (rr_ms[i] / 1000) * scale.second;
    if (gapPx > 28) write(context, rr_ms[i], (Math.max(x - gapPx, scale.left) + x) / 2, 33);
  }
}

function drawBar({ context, width }, { episode, left, right, top, height }) {
  const { title, level } = session.kinds[episode.kind];
  context.fillStyle = colour(level);
  context.fillRect(left, top, Math.max(right - left, 3), height);
  context.font = "bold 11px system-ui, sans-serif";
  const needed = context.measureText(title).width + 12;
  const fits = needed < right - left;
  const x = fits ? left + 6 : right + needed < width ? right + 5 : left - needed + 7;
  write(context, title, x, top + 12.5, { ink: fits ? "card" : level, align: "left", font: "bold 11px" });
}

function drawTimes({ context, height, recording, scale }) {
  const step_s = [1, 2, 5, 10, 30].find((step) => step * scale.second >= 90) ?? 60;
  const offset_s = recording.clock_start_s ?? 0;
  const first_s = Math.ceil((scale.start_s + offset_s) / step_s) * step_s - offset_s;
  const last_s = Math.min(scale.end_s - 25 / scale.second, recording.duration_s); // or it is cut off
  for (let time_s = first_s; time_s <= last_s; time_s += step_s) {
    write(context, recording.clock(time_s, { withDay: false }), scale.x(time_s), height - 4);
  }
}

function drawSelection({ context, view: { selection }, scale }, bottom) {
  if (!selection) return;
  const padding = selection.type === "beat" ? Math.max(0.11 * scale.second, 7) : 0;
  const left = Math.max(scale.x(selection.start_s) - padding, scale.left);
  context.fillStyle = colour("selected");
  const width = Math.max(scale.x(selection.end_s) + padding - left, selection.type === "moment" ? 2 : 0);
  // An episode can fill the paper, so only the band above it is tinted.
  context.fillRect(left, 0, width, selection.type === "episode" ? LABELS_PX : bottom);
  if (selection.type !== "episode") return;
  context.fillStyle = colour("accent");
  for (const edge_s of [selection.start_s, selection.end_s]) context.fillRect(scale.x(edge_s), 0, 1, bottom);
}

function drawCalipers({ context, width, view: { selection }, scale }) {
  const [left, right] = [scale.x(selection.start_s), scale.x(selection.end_s)];
  const [startY, endY] = selection.heights;
  context.beginPath();
  for (const [x, y] of [[left, startY], [right, endY]]) {
    context.moveTo(x, y - 30);
    context.lineTo(x, y + 30);
  }
  context.moveTo(left, startY);
  context.lineTo(right, startY);
  context.lineTo(right, endY);
  stroke(context, "accent", 1.5);
  const x = clamp((left + right) / 2, 100, width - 100);
  const y = Math.max(Math.min(startY, endY) - 54, LABELS_PX);
  context.fillStyle = colour("accent");
  context.fillRect(x - 100, y, 200, 20);
  write(context, caliperText(selection), x, y + 14, { ink: "card", font: "bold 12px" });
}

export function caliperText({ start_s, end_s, rise_mv }) {
  const span_s = end_s - start_s;
  const rate = span_s >= 0.15 && span_s <= 6 ? ` · ${number(60 / span_s)} bpm` : "";
  const length = span_s < 10 ? `${Math.round(1000 * span_s)} ms` : `${number(span_s, 1)} s`;
  return `${length}${rate} · ${rise_mv.toFixed(2).replace("-", "−")} mV`;
}
