// The table of records. Only one page of rows is ever in the document, and only as text.
"use strict";
const data = JSON.parse(document.getElementById("table-data").textContent);
const [records, statuses, messages] = ["record", "status", "message"].map((name) => data.values[name]);
const [table, search, show, range, previous, next] =
  ["table", "search", "show", "range", "previous", "next"].map((id) => document.getElementById(id));
const headings = [...table.tHead.rows[0].cells];
const pages = new Map(data.pages);
const collator = new Intl.Collator("en", { numeric: true });
const formula = new RegExp(data.formula, "g");
const plainNumber = new RegExp(data.number);
const ROWS_SHOWN = 50;

let order = records.map((_, row) => row); // the rows arrive most serious first
let matching = order;
let first = 0;
let sorting = { column: "findings", ascending: false };
let searchable;

const tagNumbers = (row) => data.tag_sets[data.tags[row]];
const tagsOf = (row) => tagNumbers(row).map((tag) => data.labels[tag]).filter(Boolean);
const wordsOf = (text) => text.toLowerCase().split(/[\s-]+/).filter(Boolean);

function notes(row) {
  return [tagsOf(row).join(", "), messages[row]].filter(Boolean).join(" · ");
}

function figure(value, digits) {
  if (value === null) return "–";
  if (value === 0) return "0";
  const smallest = 10 ** -digits;
  if (value > 0 && value < smallest / 2) return `<${smallest.toFixed(digits)}`;
  return value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

function length(seconds) {
  if (seconds === null) return "–";
  if (seconds < 120) return `${+seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function drawRow(body, row) {
  const line = body.insertRow();
  const name = document.createElement(pages.has(row) ? "a" : "span");
  name.textContent = records[row];
  if (pages.has(row)) name.href = pages.get(row);
  line.insertCell().append(name);
  const remarks = line.insertCell();
  remarks.className = "wrap";
  remarks.textContent = notes(row);
  for (const [column, digits] of data.figures) {
    const value = data.values[column][row];
    const cell = line.insertCell();
    cell.textContent = column === "duration_s" ? length(value) : figure(value, digits);
    if (!value) cell.className = "zero";
  }
}

function draw() {
  const body = document.createElement("tbody");
  const shown = matching.slice(first, first + ROWS_SHOWN);
  shown.forEach((row) => drawRow(body, row));
  table.tBodies[0].replaceWith(body);
  const [from, to, all] = [first + 1, first + shown.length, matching.length].map((n) => n.toLocaleString("en"));
  range.textContent = shown.length ? `${from}–${to} of ${all}` : "No record matches";
  previous.disabled = first === 0;
  next.disabled = first + ROWS_SHOWN >= matching.length;
  previous.hidden = next.hidden = matching.length <= ROWS_SHOWN;
  remember();
}

// Each word must be in a row's name or message, or be one of its labels. Any others must all be
// in the title of one finding, or "right bundle" would match a right axis with a left bundle block.
function matcher(text) {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length) searchable ??= records.map((id, row) => `${id} ${messages[row]}`.toLowerCase());
  const tagsWith = words.map((word) =>
    data.search_words.map((own) => wordsOf(word).every((part) => own.some((each) => each.startsWith(part)))));
  return (row) => {
    const isLabel = (word) => tagsOf(row).some((label) => label.toLowerCase() === word);
    const rest = tagsWith.filter((_, i) => !searchable[row].includes(words[i]) && !isLabel(words[i]));
    return !rest.length || tagNumbers(row).some((tag) => rest.every((has) => has[tag]));
  };
}

function filter(firstShown = 0) {
  const matches = matcher(search.value);
  matching = order.filter((row) => (show.value === "" || tagNumbers(row).includes(+show.value)) && matches(row));
  first = firstShown < matching.length ? firstShown : 0;
  draw();
}

function sortBy(column, ascending) {
  const sign = ascending ? 1 : -1;
  const values = data.values[column] ?? records.map((_, row) => -row); // "findings": by seriousness
  const compare = column === "record" ? collator.compare : (a, b) => a - b;
  order.sort((i, j) => {
    const [a, b] = [values[i], values[j]];
    return (a === null) - (b === null) || sign * compare(a, b) || i - j; // unknown figures go last
  });
  for (const heading of headings) {
    heading.ariaSort = heading.dataset.column !== column ? null : ascending ? "ascending" : "descending";
  }
  sorting = { column, ascending };
}

function onHeading({ dataset: { column } }) {
  sortBy(column, column === sorting.column ? !sorting.ascending : column === "record");
  filter();
}

// The reader's order, filters and page last as long as the tab, so they are there on coming back.
function remember() {
  const state = { sorting, search: search.value, show: show.value, first };
  try {
    sessionStorage.setItem(location.pathname, JSON.stringify(state));
  } catch {} // a browser may refuse storage to a file on disk
}

function restore() {
  let state = null;
  try {
    state = JSON.parse(sessionStorage.getItem(location.pathname));
  } catch {}
  if (state) {
    [search.value, show.value] = [state.search, state.show];
    if (show.selectedIndex < 0) show.value = ""; // the report has been drawn again since
    sortBy(state.sorting.column, state.sorting.ascending);
  }
  filter(state?.first);
}

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = plainNumber.test(value) ? value : value.replace(formula, "$1'");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download() {
  const columns = data.figures.map(([column]) => column);
  const lines = matching.map((row) => [
    records[row], statuses[row], tagsOf(row).join(", "), messages[row],
    ...columns.map((column) => data.values[column][row]),
  ]);
  lines.unshift(["record", "status", "findings", "message", ...columns]);
  const text = lines.map((line) => line.map(csvCell).join(",") + "\r\n").join("");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  link.download = "records.csv";
  link.click();
}

for (const heading of headings) heading.onclick = () => onHeading(heading);
for (const link of document.querySelectorAll("[data-show]")) {
  link.onclick = () => { search.value = ""; show.value = link.dataset.show; filter(); };
}
search.oninput = show.onchange = () => filter();
previous.onclick = () => { first -= ROWS_SHOWN; draw(); };
next.onclick = () => { first += ROWS_SHOWN; draw(); };
document.getElementById("download").onclick = download;
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
restore();
