// On a narrow screen a strip scrolls. It starts at what it is meant to show, and each lead's name
// follows the scrolling for as long as that lead is in view.
const NAME_ROOM = 110; // drawing units

function followScroll(strip) {
  const paper = strip.querySelector("svg").viewBox.baseVal;
  const scrolled = (strip.scrollLeft * paper.width) / strip.scrollWidth;
  const names = [...strip.querySelectorAll(".lead")];
  const [lefts, rows] = ["x", "y"].map((axis) => names.map((name) => Number(name.getAttribute(axis))));
  names.forEach((name, i) => {
    const end = rows[i + 1] === rows[i] ? lefts[i + 1] : paper.width;
    const shift = Math.min(scrolled + 10, end - NAME_ROOM) - lefts[i];
    name.style.setProperty("--shift", `${Math.max(shift, 0)}px`);
  });
}

for (const strip of document.querySelectorAll(".example .scroll")) {
  strip.onscroll = () => followScroll(strip);
  strip.scrollLeft = strip.scrollWidth * Number(strip.dataset.focus ?? 0) - strip.clientWidth / 2;
}

if (location.hash === "#print") print(); // as the viewer asks
