// Shows the data that a saved page holds.

"use strict";

const saved = JSON.parse(document.getElementById("data").textContent);
const savedCharts = new Map(saved.charts);
const view = new View(document.getElementById("view"), "", async (name) => savedCharts.get(name) ?? null);

function showSaved() {
  view.show(saved.view, addressed().interval);
  view.loadCharts();
}

addEventListener("hashchange", showSaved);
showSaved();
