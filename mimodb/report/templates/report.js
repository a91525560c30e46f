"use strict";
const filters = document.getElementById("filters");
const decimal = (value) => value.toFixed(2).replace("-", "−");
const fits = (tags, name) => !filters.elements[name].value || tags.split(" ").includes(filters.elements[name].value);

function connectSlider(answer) {
  const { rates, curves, steps } = JSON.parse(answer.querySelector("script").textContent);
  const slider = answer.querySelector("input");
  const body = answer.querySelector("tbody");

  function show() {
    const rows = steps[slider.value];
    const best = rows[0][1] === null ? null : rows[0][2];
    answer.querySelector("output").textContent = `${rates[slider.value].toFixed(2)} bpcu`;
    body.replaceChildren();
    for (const [index, rank, snr, error, note] of rows) {
      const curve = curves[index];
      if (!fits(curve.study, "study")) continue;
      const row = body.insertRow();
      row.classList.toggle("unranked", rank === null);
      const need = snr === null ? "" : `${decimal(snr)} ± ${decimal(error)}`;
      const gap = snr === null || best === null ? "" : decimal(snr - best);
      for (const text of [rank ?? "", curve.label, need, gap, note]) row.insertCell().textContent = text;
      for (const column of [0, 2, 3]) row.cells[column].className = "number";
      const swatch = document.createElement("span");
      swatch.className = "swatch";
      swatch.style.borderTop = `3px ${curve.hard ? "dashed" : "solid"} ${curve.colour}`;
      row.cells[1].prepend(swatch);
    }
  }
  slider.addEventListener("input", show);
  filters.addEventListener("change", show);
  show();
}

function applyFilters() {
  for (const item of document.querySelectorAll(".item")) {
    item.hidden = !(fits(item.dataset.study, "study") && fits(item.dataset.link, "link"));
  }
  for (const holder of document.querySelectorAll(".group, section")) {
    holder.hidden = !holder.querySelector(".item:not([hidden])");
  }
  for (const section of document.querySelectorAll("section")) {
    section.querySelector(".group:not([hidden])")?.setAttribute("open", "");
    document.querySelector(`nav a[href="#${section.id}"]`).hidden = section.hidden;
  }
  document.getElementById("nothing").hidden = Boolean(document.querySelector("section:not([hidden])"));
}

for (const answer of document.querySelectorAll(".answer:has(input)")) connectSlider(answer);
filters?.addEventListener("change", applyFilters);
