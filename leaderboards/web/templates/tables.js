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

// "storm" and "p2p-sto" name p2p-storm-v1. "p" does not, or typing "ppo" would hide tables.
function names(word, section) {
  const parts = (text) => `-${text.replaceAll("/", "-")}`;
  const id = `${parts(section.dataset.tasks)}-`;
  return id.includes(parts(word)) && id.includes(`-${word.split(/[-/]/)[0]}-`);
}

// The reference stays, so that what is left can still be compared with it.
function filter(form) {
  const sections = [...document.querySelectorAll("section[data-tasks]")];
  const typed = form.elements.words.value.toLowerCase().split(/\s+/).filter(Boolean);
  const tasks = typed.filter((word) => sections.some((section) => names(word, section)));
  const words = typed.filter((word) => !tasks.includes(word));
  const { track, reproduced, status } = form.elements;
  const found = new Set();
  for (const section of sections) {
    section.hidden = !tasks.every((word) => names(word, section));
    for (const row of section.querySelectorAll("tr[data-track]")) {
      const matches =
        words.every((word) => row.dataset.words.toLowerCase().includes(word)) &&
        (track.value === "" || row.dataset.track === track.value) &&
        (!reproduced.checked || "reproduced" in row.dataset);
      row.hidden = !matches && !row.matches(".reference");
      if (matches && !section.hidden) found.add(row.querySelector("a").href);
    }
  }
  const count = (n, one, many) => `${n || "No"} ${n > 1 ? many : one}`;
  const tables = document.querySelectorAll("section:not([hidden]) table").length;
  const said = [];
  if (tasks.length) said.push(`${count(tables, "table matches", "tables match")}.`);
  if (tables && (words.length || track.value || reproduced.checked)) {
    said.push(`${count(found.size, "entry matches", "entries match")}. The reference always stays.`);
  }
  status.value = said.join(" ");
}

// The section under the bar stays where it is. If it is filtered out, the first one takes its place.
function keepingPlace(form, change) {
  const box = (element) => element.getBoundingClientRect();
  const shown = () => [...document.querySelectorAll("section[data-tasks]:not([hidden])")];
  const isStuck = box(form).top < 1;
  const read = shown().find((section) => box(section).bottom > box(form).bottom + 100);
  const mark = read ?? document.getElementById("submit");
  const [top, height, bar] = [box(mark).top, box(mark).height, box(form).height];
  change();
  const kept = mark.hidden ? shown()[0] : mark;
  if (!isStuck || kept === undefined) return;
  const hasShrunk = box(mark).height < height && top < 0;
  // On a phone, the count of matches makes the bar taller.
  const grown = box(form).height - bar;
  window.scrollBy(0, box(kept).top - (mark.hidden || hasShrunk ? box(form).height : top + grown));
}

for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
for (const form of document.querySelectorAll("form.filters")) {
  form.hidden = false;
  form.addEventListener("input", () => keepingPlace(form, () => filter(form)));
  form.addEventListener("submit", (event) => event.preventDefault());
  window.addEventListener("pageshow", () => filter(form));
  // A link to a table that is filtered out clears the words, and then leads there.
  document.addEventListener("click", ({ target }) => {
    const id = target.closest("a[href^='#']")?.hash.slice(1);
    if (!id || !document.getElementById(id).closest("section[hidden]")) return;
    form.elements.words.value = "";
    filter(form);
  });
  // A browser does not scroll to a focus that lies behind the bar.
  document.addEventListener("focusin", ({ target }) => {
    if (form.contains(target) || !target.matches(":focus-visible")) return;
    requestAnimationFrame(() => {
      const bar = form.getBoundingClientRect();
      const covered = bar.bottom + 8 - target.getBoundingClientRect().top;
      if (bar.top < 1 && covered > 0) window.scrollBy(0, -covered);
    });
  });
}
