// Calls to the server. The token is part of the page's path, so relative addresses carry it.

import { byId, el } from "./dom.js";

async function request(path, options) {
  let response;
  try {
    response = await fetch(path, options);
  } catch {
    throw new Error("The viewer's server does not answer. Is `ecgflow view` still running?");
  }
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const address = (path, query) => `${path}?${new URLSearchParams(query)}`;
export const get = async (path, query = {}) => (await request(address(path, query))).json();

/** Return a stretch of signal as `data`, samples × leads in mV, with a `note` on its origin. */
export async function getSignal(query) {
  const response = await request(address("api/signal", query));
  const note = decodeURIComponent(response.headers.get("Signal-Note"));
  return { data: new Float32Array(await response.arrayBuffer()), note };
}

export async function post(path, query, body) {
  const headers = { "Content-Type": "application/json" };
  const options = { method: "POST", headers, body: JSON.stringify(body) };
  return (await request(address(path, query), options)).json();
}

/** Show a problem above the page, where it stays until the reader dismisses it. */
export function showProblem(title, error) {
  const text = `${title} ${error.message}`;
  const problems = byId("problems");
  if ([...problems.children].some((shown) => shown.firstChild.textContent === text)) return;
  const dismiss = el("button", { onclick: () => problem.remove() }, "Dismiss");
  const problem = el("p", { role: "alert" }, el("span", {}, text), dismiss);
  problems.append(problem);
}

/** What stays the same while the server runs: the store's name, the kinds' words and so on. */
export const session = await get("api/session");
