const [TOP_ROWS, TOP_FIGURES] = [8, 3];
const filters = document.getElementById("filters");
const decimal = (value) => minus(value.toFixed(2).replace(/^-(0\.00)$/, "$1"));
const has = (tags, value) => !value || tags.split(" ").includes(value);
const fits = ({ dataset }, link = filters.elements.link.value) =>
  !dataset.link || (has(dataset.link, link) && has(dataset.study, filters.elements.study.value));

// Of many rows or figures, the top ones show, with a button for the rest after their holder.
function fold(holder, members, top, noun) {
  if (!holder.nextElementSibling?.matches(".more")) {
    holder.after(Object.assign(document.createElement("button"), { className: "more", ariaExpanded: "false" }));
  }
  const button = holder.nextElementSibling;
  button.onclick = () => {
    button.ariaExpanded = String(button.ariaExpanded === "false");
    fold(holder, members, top, noun);
  };
  button.hidden = members.length <= top + 2;
  const isFolded = !button.hidden && button.ariaExpanded === "false";
  button.textContent = isFolded ? `Show all ${members.length} ${noun}` : "Show fewer";
  members.forEach((member, i) => member.classList.toggle("folded", isFolded && i >= top));
}

const foldRows = (table) => fold(table, [...table.tBodies[0].rows], TOP_ROWS, "rows");

// On a phone, a wide table's rows become cards, in which each cell carries its heading.
function labelCells(table) {
  const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  for (const cell of table.querySelectorAll("td")) cell.dataset.heading = headings[cell.cellIndex];
}

function connectSlider(ranking) {
  const { rates, curves, steps } = JSON.parse(ranking.querySelector("script").textContent);
  const [slider, table] = [ranking.querySelector("input"), ranking.querySelector("table")];
  const chart = charts.get(ranking.parentElement.querySelector(".chart"));
  const [y1, y2] = chart?.numbers.y.places ?? [];
  const cursor = chart?.add("line", { class: "cursor", y1, y2 });

  function show() {
    const [rate, rows] = [rates[slider.value], steps[slider.value]];
    const best = rows[0][1] === null ? null : rows[0][2];
    ranking.querySelector("output").textContent = `${rate.toFixed(2)} bpcu`;
    table.tBodies[0].replaceChildren();
    for (const [index, rank, snr, error, note] of rows) {
      const curve = curves[index];
      if (!has(curve.study, filters.elements.study.value)) continue;
      const row = table.tBodies[0].insertRow();
      row.classList.toggle("unranked", rank === null);
      const name = Object.assign(document.createElement("abbr"), { textContent: curve.name, title: curve.about });
      const need = snr === null ? "" : `${decimal(snr)} ± ${decimal(error)}`;
      const gap = snr === null || best === null ? "" : decimal(snr - best);
      for (const content of [rank ?? "", name, need, gap, note]) row.insertCell().append(content);
      for (const column of [0, 2, 3]) row.cells[column].className = "number";
    }
    foldRows(table);
    if (!chart) return;
    const [low, high] = chart.numbers.x.ends;
    cursor.setAttribute("transform", `translate(${chart.x.place(Math.min(Math.max(rate, low), high))})`);
    cursor.setAttribute("visibility", rate >= low && rate <= high ? "visible" : "hidden");
  }

  chart?.svg.addEventListener("click", (event) => {
    const distances = rates.map((rate) => Math.abs(rate - chart.x.value(chart.place(event)[0])));
    slider.value = distances.indexOf(Math.min(...distances));
    show();
  });
  slider.addEventListener("input", show);
  filters.addEventListener("change", show);
  ranking.hidden = false;
  show();
}

const itemsOf = (holder) => [...holder.querySelectorAll(".item")];
const firstLinkOf = (holder) => itemsOf(holder).find((item) => item.dataset.link && fits(item, ""))?.dataset.link.split(" ")[0];

function applyFilters() {
  const { link } = filters.elements;
  const linked = itemsOf(document).filter((item) => item.dataset.link);
  for (const option of link.options) option.hidden = !linked.some((item) => fits(item, option.value));
  if (link.selectedOptions[0].hidden) link.value = firstLinkOf(document) ?? "";
  const chosen = link.selectedOptions[0].text;
  for (const item of itemsOf(document)) item.hidden = !fits(item);
  for (const group of document.querySelectorAll(".item .group")) group.hidden = group.textContent === chosen;
  for (const section of document.querySelectorAll("section")) section.hidden = itemsOf(section).every((item) => item.hidden);
  for (const holder of document.querySelectorAll(".exhibits")) {
    fold(holder, [...holder.querySelectorAll(".chart:not([hidden])")], TOP_FIGURES, "figures");
  }
  for (const anchor of document.querySelectorAll("nav a")) {
    const section = document.querySelector(anchor.hash);
    anchor.classList.toggle("elsewhere", section.hidden);
    anchor.title = section.hidden ? "on another link" : "";
    anchor.hidden = section.hidden && firstLinkOf(section) === undefined;
  }
}

// A section that has nothing on this link leads to a link on which it has.
function reveal(event) {
  const section = document.querySelector(event.target.hash);
  if (!section.hidden) return;
  filters.elements.link.value = firstLinkOf(section);
  applyFilters();
}

document.querySelectorAll("figure table").forEach(foldRows);
document.querySelectorAll("table.many").forEach(labelCells);
if (filters) {
  document.querySelectorAll(".ranking").forEach(connectSlider);
  for (const anchor of document.querySelectorAll("nav a")) anchor.addEventListener("click", reveal);
  filters.elements.study.addEventListener("change", () => {
    const answers = [...document.querySelectorAll(".answer")];
    if (!answers.some((answer) => fits(answer))) filters.elements.link.value = firstLinkOf(document) ?? "";
  });
  filters.addEventListener("change", applyFilters);
  filters.hidden = false;
  applyFilters();
}
