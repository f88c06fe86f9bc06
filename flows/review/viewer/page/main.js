// Shows the screen that the address names: one record, or the list of all.

import { session, showProblem } from "./api.js";
import { byId } from "./dom.js";
import { showList } from "./list.js";
import { readPlace } from "./place.js";
import { leaveRecord, showRecord } from "./record.js";

async function route() {
  const place = readPlace();
  leaveRecord();
  try {
    await (place.record ? showRecord(place) : showList(place));
  } catch (error) {
    showProblem("This could not be opened.", error);
    if (place.record) await showList({});
  }
}

const reviewer = byId("reviewer");
reviewer.value = localStorage.getItem("reviewer") ?? session.reviewer;
reviewer.onchange = () => localStorage.setItem("reviewer", reviewer.value);
document.body.classList.toggle("read-only", session.read_only);
addEventListener("hashchange", route);
route();
