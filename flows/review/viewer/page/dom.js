// Helpers that build the page. Strings always become text nodes, so users' text is never markup.

/** Create an element. `properties` are DOM properties, except for names with a dash. */
export function el(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-")) element.setAttribute(name, value);
    else element[name] = value;
  }
  return fill(element, ...children);
}

/** Replace an element's content. Children that are false, null or undefined are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const byId = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** Size a canvas to its box on a screen of any density, and return its cleared context. */
export function contextOf(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.lineJoin = "round";
  return { context, width, height };
}

export function write(context, text, x, y, { ink = "soft", align = "center", font = "11px" } = {}) {
  context.font = `${font} system-ui, sans-serif`;
  context.fillStyle = colour(ink);
  context.textAlign = align;
  context.fillText(text, x, y);
}

export const number = (value, digits = 0) =>
  value === null ? "–" : value.toLocaleString("en", { maximumFractionDigits: digits });
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const likely = (chance) => // the machine never gives 1
  chance === null ? "" : chance === 1 ? "set by a reviewer" : `${Math.round(100 * chance)}% likely`;

export function duration(seconds) {
  if (seconds === null) return "–";
  if (seconds < 120) return `${number(seconds, 1)} s`;
  return seconds < 7200 ? `${number(seconds / 60)} min` : `${number(seconds / 3600, 1)} h`;
}

/** The symbol that shows a finding's level without relying on colour. */
export const sign = (level) =>
  el("span", { className: `sign ${level}`, "aria-hidden": true },
    { urgent: "▲", notable: "◆", technical: "○" }[level] ?? "·");
