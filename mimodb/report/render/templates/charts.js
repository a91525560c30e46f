"use strict";
const REACH = 16; // in the SVG's points, within which the pointer means a curve
const tip = document.getElementById("tip");
const minus = (text) => text.replace(/(^|e)-/g, "$1−");

function showTip(event, heading, ...lines) {
  const title = document.createElement("strong");
  title.textContent = heading;
  tip.replaceChildren(title, ...lines.filter(Boolean).map((line) => `\n${line}`));
  tip.hidden = false;
  tip.style.left = `${Math.max(4, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  const above = event.clientY - tip.offsetHeight - 14;
  tip.style.top = `${above > 0 ? above : event.clientY + 20}px`;
}

function scale({ log, knee, ends, places: [first, last] }) {
  const warp = log ? Math.log : (value) => (knee ? Math.asinh(value / knee) : value);
  const [low, high] = ends.map(warp);
  return {
    place: (value) => first + ((warp(value) - low) / (high - low)) * (last - first),
    value: (place) => low + ((place - first) / (last - first)) * (high - low), // of a linear axis
  };
}

function distanceToSegment([x, y], [ax, ay], [bx, by]) {
  const along = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1);
  const share = Math.min(Math.max(along, 0), 1);
  return Math.hypot(x - ax - share * (bx - ax), y - ay - share * (by - ay));
}

class Chart {
  constructor(figure) {
    this.numbers = JSON.parse(figure.querySelector(".numbers").textContent);
    this.svg = figure.querySelector(".plot svg");
    this.entries = [...figure.querySelectorAll(".legend button")];
    [this.x, this.y] = [scale(this.numbers.x), scale(this.numbers.y)];
    this.dot = this.add("circle", { class: "dot", r: 4, visibility: "hidden" });
    this.entries.forEach((entry, curve) => {
      entry.addEventListener("click", () => this.onLegendClick(curve));
      entry.addEventListener("pointerenter", (event) => event.pointerType === "mouse" && this.highlight(curve));
      entry.addEventListener("pointerleave", () => this.highlight(null));
    });
    for (const type of ["pointermove", "pointerdown"]) this.svg.addEventListener(type, (event) => this.point(event));
    this.svg.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.forget());
  }

  add(tag, attributes) {
    const element = this.svg.appendChild(document.createElementNS(this.svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  }

  isShown(curve) {
    return this.entries[curve].ariaPressed === "true";
  }

  onLegendClick(curve) {
    this.setShown(curve, !this.isShown(curve));
  }

  setShown(curve, isShown) {
    if (isShown === this.isShown(curve)) return;
    this.entries[curve].ariaPressed = String(isShown);
    for (const part of this.svg.querySelectorAll(`[data-curve="${curve}"]`)) part.classList.toggle("off", !isShown);
    this.highlight(null);
  }

  highlight(curve) {
    const dims = curve !== null && this.isShown(curve);
    for (const part of this.svg.querySelectorAll("[data-curve]")) {
      part.classList.toggle("dim", dims && Number(part.dataset.curve) !== curve);
    }
  }

  place(event) {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    return [x, y];
  }

  // The nearest curve that is shown, and its nearest point. A dot wins over a line that runs through it.
  nearest(pointer) {
    let found = { distance: REACH };
    this.numbers.lines.forEach((line, curve) => {
      if (!this.isShown(curve)) return;
      const places = line.x.map((x, i) => [this.x.place(x), this.y.place(line.y[i])]);
      const away = (i) => Math.hypot(pointer[0] - places[i][0], pointer[1] - places[i][1]);
      places.forEach((from, i) => {
        const isLoose = ["points", "bars"].includes(line.form) || line.bounds.includes(i) || line.bounds.includes(i + 1);
        const next = isLoose || i + 1 === places.length ? i : i + 1;
        const isStair = line.form === "stairs";
        const to = isStair ? [places[next][0], from[1]] : places[next];
        const distance = distanceToSegment(pointer, from, to) - (line.form === "points" ? 3 : 0);
        const index = !isStair && away(next) < away(i) ? next : i;
        if (distance < found.distance) found = { distance, curve, index, place: places[index] };
      });
    });
    return found.place ? found : null;
  }

  point(event) {
    const found = this.nearest(this.place(event));
    if (!found) return this.forget();
    const { x, y, lines } = this.numbers;
    const [line, entry] = [lines[found.curve], this.entries[found.curve]];
    const text = (value) => minus(value && Math.abs(value) < 1e-3 ? value.toExponential(1) : String(+value.toPrecision(3)));
    const height = y.label && `${y.label}: ${line.bounds.includes(found.index) ? "below " : ""}${text(line.y[found.index])}`;
    const width = line.form === "level" ? "" : `${x.label}: ${text(line.x[found.index])}`;
    showTip(event, line.names[found.index] ?? entry.textContent, height, width, entry.title);
    this.highlight(found.curve);
    this.dot.setAttribute("transform", `translate(${found.place})`);
    this.dot.setAttribute("visibility", "visible");
  }

  forget() {
    tip.hidden = true;
    this.highlight(null);
    this.dot.setAttribute("visibility", "hidden");
  }
}

const charts = new Map([...document.querySelectorAll(".chart")].map((figure) => [figure, new Chart(figure)]));

// A touch screen shows no titles, so a tap on a name explains it, and one elsewhere clears what is shown.
document.addEventListener("click", (event) => {
  const name = event.target.closest("abbr");
  if (name) showTip(event, name.textContent, name.title);
  else if (!event.target.closest(".plot")) tip.hidden = true;
});
addEventListener("scroll", () => (tip.hidden = true));
