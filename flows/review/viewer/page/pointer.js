// What the mouse and fingers do on the paper and the overview.

import { byId, clamp } from "./dom.js";
import { overviewTime } from "./overview.js";

const DRAG_PX = 4; // a press that moves less than this is a click
const BEAT_REACH_PX = 18;

/** A click selects, a drag with the mouse measures, and the wheel or a finger scrolls. */
export function followPointer(screen) {
  const paper = byId("paper");
  let press = null;

  paper.onpointerdown = (event) => {
    paper.setPointerCapture(event.pointerId);
    const { offsetX: x, offsetY: y } = event;
    press = { x, y, time_s: screen.scale.time(x), isDrag: false };
  };
  paper.onpointermove = ({ offsetX: x, offsetY: y, pointerType }) => {
    if (!press) return;
    press.isDrag ||= Math.hypot(x - press.x, y - press.y) > DRAG_PX;
    if (!press.isDrag) return;
    if (pointerType === "touch") screen.scrollBy(press.time_s - screen.scale.time(x));
    else screen.select(spanBetween(screen, press, { y, time_s: screen.scale.time(x) }));
  };
  paper.onpointerup = ({ offsetX: x, offsetY: y }) => {
    if (press && !press.isDrag) screen.select(itemAt(screen, x, y));
    press = null;
  };
  paper.onpointercancel = () => (press = null);
  paper.onwheel = (event) => {
    event.preventDefault();
    if (event.ctrlKey) screen.stepSetting("speed", -Math.sign(event.deltaY));
    else screen.scrollBy((event.deltaX + event.deltaY) / screen.scale.second);
  };

  const overview = byId("overview");
  overview.onpointerdown = overview.onpointermove = (event) => {
    if (event.buttons !== 1) return;
    overview.setPointerCapture(event.pointerId);
    screen.set({ time_s: overviewTime(overview, screen.recording, event.offsetX), tab: "trace", selection: null });
  };
}

function spanBetween({ recording, scale }, ...points) {
  const [start, end] = points.sort((a, b) => a.time_s - b.time_s);
  const [start_s, end_s] = [start, end].map(({ time_s }) => clamp(time_s, 0, recording.duration_s));
  return { type: "span", start_s, end_s, heights: [start.y, end.y], rise_mv: (start.y - end.y) / scale.millivolt };
}

/** Return the episode's bar or the beat under the pointer, or else that moment itself. */
function itemAt({ recording, scale, bars }, x, y) {
  const bar = bars.find(({ left, right, top, height }) =>
    x >= left - 3 && x <= right + 3 && y >= top && y <= top + height);
  const time_s = clamp(scale.time(x), 0, recording.duration_s);
  const moment = { type: "moment", start_s: time_s, end_s: time_s };
  return bar?.episode ?? recording.beatNear(time_s, BEAT_REACH_PX / scale.second) ?? moment;
}
