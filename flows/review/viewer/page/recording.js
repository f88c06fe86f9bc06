// One record as the page knows it: its labels, and its signal, which is fetched in tiles.

import { get, getSignal, showProblem } from "./api.js";
import { clamp } from "./dom.js";

export const TILE_S = 20;
const KEPT_TILES = 200;
const DAY_S = 86400;

export class Recording {
  #tiles = new Map();

  /** `onTile` is called whenever a tile arrives. */
  constructor(description, onTile) {
    this.onTile = onTile;
    this.update(description);
  }

  /** Take the record's state from the server, as it is at first and after each correction. */
  update(description) {
    Object.assign(this, description);
    this.beats.times_s = this.beats.samples.map((sample) => sample / this.fs_hz);
    this.tileSamples = Math.ceil(TILE_S * this.fs_hz);
    for (const key of this.#tiles.keys()) if (key.startsWith("marks")) this.#tiles.delete(key);
  }

  /** Return the tiles of "clean", "original" or "marks" over a span. One without `data` is on its way. */
  tiles(kind, start_s, end_s) {
    const last = Math.ceil(this.samples / this.tileSamples) - 1;
    const tileAt = (time_s) => clamp(Math.floor((time_s * this.fs_hz) / this.tileSamples), 0, last);
    const [first, final] = [tileAt(start_s), tileAt(end_s)];
    return Array.from({ length: final - first + 1 }, (_, i) => this.#tile(kind, first + i));
  }

  #tile(kind, number) {
    const key = `${kind} ${number}`;
    const tile = this.#tiles.get(key) ?? this.#fetch(kind, number * this.tileSamples);
    this.#tiles.delete(key); // a Map keeps its order, so the first key is the least recently used
    this.#tiles.set(key, tile);
    if (this.#tiles.size > KEPT_TILES) this.#tiles.delete(this.#tiles.keys().next().value);
    return tile;
  }

  #fetch(kind, start) {
    const tile = { start };
    const query = { record: this.record, start, stop: Math.min(start + this.tileSamples, this.samples) };
    const answer = kind === "marks" ? get("api/marks", query) : getSignal({ ...query, kind });
    answer
      .then((content) => Object.assign(tile, content))
      .catch((error) => {
        tile.failed = true;
        showProblem("Part of the signal could not be read.", error);
      })
      .then(this.onTile);
    return tile;
  }

  /** Return the index of the first beat at or after this time. */
  beatFrom(time_s) {
    let [low, high] = [0, this.beats.times_s.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.beats.times_s[middle] < time_s) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Return the beat nearest to this time, or null if none lies within `reach_s`. */
  beatNear(time_s, reach_s) {
    const after = this.beatFrom(time_s);
    const distance = (i) => Math.abs((this.beats.times_s[i] ?? Infinity) - time_s);
    const nearest = distance(after - 1) < distance(after) ? after - 1 : after;
    return distance(nearest) <= reach_s ? this.beat(nearest) : null;
  }

  beat(index) {
    const time_s = this.beats.times_s[index];
    return { type: "beat", index, kind: this.beats.labels[index], start_s: time_s, end_s: time_s };
  }

  /** Return every beat of a class, or every episode of a kind, in order of time. "" is all episodes. */
  itemsOf(kind) {
    if (kind.length === 1) {
      return [...this.beats.labels].flatMap((label, i) => (label === kind ? [this.beat(i)] : []));
    }
    return this.episodes
      .filter((episode) => !kind || episode.kind === kind || (kind === "pause" && episode.kind === "asystole"))
      .map((episode) => ({ type: "episode", ...episode }));
  }

  /** Write a time as the report does: by the clock if the start is known, or else since the start. */
  clock(time_s, { withDay = true } = {}) {
    const whole = Math.floor((this.clock_start_s ?? 0) + time_s + 1e-6);
    const byClock = this.clock_start_s !== null;
    const shown = byClock ? whole % DAY_S : whole;
    const text = [Math.floor(shown / 3600), Math.floor(shown / 60) % 60, shown % 60]
      .map((part) => String(part).padStart(2, "0"))
      .join(":");
    const spansDays = byClock && this.clock_start_s + this.duration_s > DAY_S;
    return spansDays && withDay ? `day ${Math.floor(whole / DAY_S) + 1}, ${text}` : text;
  }
}
