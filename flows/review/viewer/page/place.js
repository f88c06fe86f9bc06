// The address holds the place, so that it survives a reload and can be passed to a colleague.

const WRITE_DELAY_MS = 150; // browsers refuse a history entry for every step of a scroll
let pendingWrite;

export const readPlace = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function linkTo(place) {
  const given = Object.entries(place).filter(([, value]) => value || value === 0);
  return `#${new URLSearchParams(given)}`;
}

/** Record a move within the current screen, without adding to the browser's history. */
export function writePlace(place) {
  const from = location.hash;
  clearTimeout(pendingWrite);
  pendingWrite = setTimeout(() => {
    if (location.hash === from) history.replaceState(null, "", linkTo(place));
  }, WRITE_DELAY_MS);
}
