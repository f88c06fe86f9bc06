// The list of records. The server searches and sorts it, and sends one page at a time.

import { get, session, showProblem } from "./api.js";
import { byId, count, duration, el, fill, number, sign } from "./dom.js";
import { linkTo, writePlace } from "./place.js";

const PAGE_ROWS = 100;
const filters = { search: byId("search"), finding: byId("finding"), state: byId("state") };
let place = {};
let latestRequest = 0;

export async function showList(asked) {
  place = asked;
  document.title = `${session.store} · ecgflow`;
  document.body.dataset.screen = "list";
  fill(byId("title"), session.store);
  filters.search.value = place.search ?? "";
  filters.state.value = place.state ?? "";
  await load();
}

/** Return the link to the list as the reader left it. */
export const listLink = () => linkTo(place);

/** Return the id of the record before (-1) or after (1) this one in the list, or null. */
export const neighbourOf = (record, step) => get("api/neighbour", { ...place, record, step });

async function load() {
  const request = ++latestRequest;
  const page = await get("api/records", { ...place, count: PAGE_ROWS });
  if (request !== latestRequest) return;
  const options = page.findings.map(({ kind, title, records }) =>
    el("option", { value: kind }, `${title} (${number(records)})`));
  fill(filters.finding, el("option", { value: "" }, "Any finding"), options);
  filters.finding.value = place.finding ?? "";
  fill(byId("rows"), page.rows.map(rowOf));
  fill(byId("progress"), `${number(page.reviewed)} of ${count(page.records, "record")} reviewed`);
  const first = Number(place.first ?? 0);
  const shown = `${number(first + 1)}–${number(first + page.rows.length)} of ${number(page.matching)}`;
  fill(byId("range"), page.rows.length ? shown : "No record matches");
  byId("earlier").disabled = first === 0;
  byId("later").disabled = first + PAGE_ROWS >= page.matching;
  for (const heading of document.querySelectorAll("[data-sort]")) {
    heading.classList.toggle("sorted", heading.dataset.sort === (place.sort ?? ""));
  }
}

function rowOf(row) {
  const href = linkTo({ record: row.record });
  const findings = row.findings.map(({ title, level }) =>
    el("span", { className: `tag ${level}` }, sign(level), title));
  const review = row.reviewed_by
    ? el("span", { className: "done" }, `✓ ${row.reviewed_by}`)
    : row.corrections > 0 && count(row.corrections, "correction");
  const figures = [duration(row.duration_s), number(row.mean_rate_bpm), number(row.v_beats), number(row.s_beats)];
  return el("tr", row.has_results ? { className: "opens", onclick: () => (location.hash = href) } : {},
    el("th", { scope: "row" }, row.has_results ? el("a", { href }, row.record) : row.record),
    el("td", {}, findings, row.remark && el("span", { className: "note" }, row.remark)),
    figures.map((text) => el("td", { className: "figure" }, text)),
    el("td", {}, review));
}

function change(changes) {
  place = { ...place, first: 0, ...changes };
  writePlace(place);
  load().catch((error) => showProblem("The list could not be read.", error));
}

function turnPage(step) {
  change({ first: Number(place.first ?? 0) + step * PAGE_ROWS });
  byId("rows").closest(".scroll").scrollTop = 0;
}

for (const [name, control] of Object.entries(filters)) {
  control.oninput = () => change({ [name]: control.value });
}
for (const heading of document.querySelectorAll("[data-sort]")) {
  heading.onclick = () => change({ sort: heading.dataset.sort });
}
byId("earlier").onclick = () => turnPage(-1);
byId("later").onclick = () => turnPage(1);
