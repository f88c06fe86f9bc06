// The whole record at a glance: its heart rate, and a lane for each kind of episode and ectopic beat.

import { session } from "./api.js";
import { clamp, colour, contextOf, write } from "./dom.js";
import { stroke, tracePath } from "./paper.js";

const RATE_PX = 78;
const LANE_PX = 13;
const TIMES_PX = 16;
const RIGHT_PX = 24;

const leftPx = (canvas) => (canvas.clientWidth < 700 ? 80 : 120);
const plotPx = (canvas) => canvas.clientWidth - leftPx(canvas) - RIGHT_PX;

/** Return the time that a position on the overview stands for. */
export const overviewTime = (canvas, recording, x) =>
  clamp((x - leftPx(canvas)) / plotPx(canvas), 0, 1) * recording.duration_s;

/** Draw the overview. It changes only with the labels, so scrolling moves just its marker. */
export function drawOverview(canvas, recording) {
  const lanes = lanesOf(recording);
  canvas.style.height = `${RATE_PX + LANE_PX * lanes.length + TIMES_PX}px`;
  const { context, height } = contextOf(canvas);
  const [left, width] = [leftPx(canvas), plotPx(canvas)];
  const xOf = (time_s) => left + (time_s / recording.duration_s) * width;

  const rates = Float32Array.from(recording.trend.rates_bpm, (rate) => rate ?? NaN);
  const highest = rates.reduce((most, rate) => (rate > most ? rate : most), 140);
  const yOf = (rate) => 8 + (RATE_PX - 14) * (1 - (rate - 20) / (highest - 20));
  for (let rate = 50; rate <= highest; rate += 50) {
    write(context, `${rate} bpm`, left - 6, yOf(rate) + 4, { align: "right" });
    context.fillStyle = colour("rule");
    context.fillRect(left, Math.round(yOf(rate)), width, 1);
  }
  for (const [time_s, text] of recording.ticks) write(context, text, xOf(time_s), height - 3);
  tracePath(context, rates, (i) => xOf(recording.trend.times_s[i]), yOf);
  stroke(context, "accent", 1.3);

  lanes.forEach(({ title, ink, items }, lane) => {
    const top = RATE_PX + lane * LANE_PX;
    write(context, title, left - 6, top + 9, { align: "right" });
    context.fillStyle = colour("page");
    context.fillRect(left, top, width, LANE_PX - 3);
    context.fillStyle = colour(ink);
    for (const { type, start_s, end_s } of items) {
      context.globalAlpha = type === "beat" ? 0.45 : 1; // so that denser ectopy looks darker
      context.fillRect(xOf(start_s), top, Math.max(xOf(end_s) - xOf(start_s), type === "beat" ? 1 : 2), LANE_PX - 3);
    }
    context.globalAlpha = 1;
  });
}

/** Move the marker that shows which part of the record is on the paper. */
export function placeMarker(marker, canvas, recording, scale) {
  const share = (time_s) => Math.min(time_s / recording.duration_s, 1) * plotPx(canvas);
  marker.style.left = `${leftPx(canvas) + share(scale.start_s)}px`;
  marker.style.width = `${share(scale.span_s)}px`;
}

function lanesOf(recording) {
  const episodes = Object.entries(session.kinds).map(([kind, { short, level }]) => ({
    title: short, ink: level, items: recording.itemsOf(kind),
  }));
  const beats = ["V", "S"].map((label) => ({
    title: `${label} beats`, ink: `class-${label}`, items: recording.itemsOf(label),
  }));
  return [...episodes, ...beats].filter(({ items }) => items.length);
}
