"use strict";

function sortBy(heading) {
  const table = heading.closest("table");
  const first = heading.matches(".text, .rank") ? "ascending" : "descending";
  const last = heading.getAttribute("aria-sort");
  const order = last === null ? first : last === "ascending" ? "descending" : "ascending";
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);

  const value = (row) => {
    const cell = row.cells[heading.cellIndex];
    return "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent.trim();
  };
  const compare = (a, b) => (typeof a === "number" ? a - b : a.localeCompare(b));
  const sign = order === "ascending" ? 1 : -1;
  // A row without a figure comes last either way.
  const lacks = (row) => row.cells[heading.cellIndex].dataset.value === "";
  const rows = [...table.tBodies[0].rows];
  rows.sort((a, b) => lacks(a) - lacks(b) || sign * compare(value(a), value(b)));
  table.tBodies[0].append(...rows);
}

// The reference stays, so that what is left can still be compared with it.
function filter(form) {
  const words = form.elements.words.value.toLowerCase().split(/\s+/);
  const track = form.elements.track.value;
  for (const row of document.querySelectorAll("tr[data-track]")) {
    const matches =
      words.every((word) => row.dataset.words.toLowerCase().includes(word)) &&
      (track === "" || row.dataset.track === track) &&
      (!form.elements.reproduced.checked || "reproduced" in row.dataset);
    row.hidden = !matches && !row.matches(".reference");
  }
}

for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
for (const form of document.querySelectorAll("form.filters")) {
  form.hidden = false;
  form.addEventListener("input", () => filter(form));
  form.addEventListener("submit", (event) => event.preventDefault());
  window.addEventListener("pageshow", () => filter(form));
}
