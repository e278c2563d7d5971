// Reading the filters, and drawing what follows them.

const filters = document.getElementById("filters");
const { dimension, group } = filters.elements;
const modelMenu = document.getElementById("models");
const modelBoxes = DATA.models.map(() => html("input", { type: "checkbox", checked: "" }));

// By the id of their section.
const TABLES = {
  leaderboard,
  heat_map: (view, rows) => {
    const isChosen = (problem) => ["all", problem.group].includes(group.value);
    return heatMap(DATA.problems[dimension.value].filter(isChosen), rows);
  },
};
const CHARTS = {
  cost: costChart,
  box_plots: boxPlots,
  progress: ({ chance }, rows, width) =>
    curveChart("progress", "generation", rows, width, { chance, xRange: [0, 1], xTitle: "Share of the run's generations" }),
  training_size: ({ chance }, rows, width) =>
    curveChart("training_size", "generation", rows, width, { chance, isLog: true, xTitle: "Training points per dimension" }),
  calibration: (view, rows, width) =>
    curveChart("calibration", "point", rows, width, {
      xRange: [0, 1],
      xTitle: "Nominal level",
      yTitle: "Coverage",
      nothing: "None of these models stored enough standard deviations.",
    }),
};

function chosen() {
  const view = DATA.views[`${dimension.value}/${group.value}`];
  return [view, view?.rows.filter((row) => modelBoxes[row.model].checked) ?? []];
}

function draw(parts) {
  const [view, rows] = chosen();
  for (const [id, part] of Object.entries(parts)) {
    const place = document.querySelector(`#${id} .chart`);
    const width = Math.max(place.clientWidth, 280);
    place.replaceChildren(rows.length ? part(view, rows, width) : empty("Nothing to show."));
  }
}

function applyFilters() {
  const [count, all] = [modelBoxes.filter((box) => box.checked).length, counted(modelBoxes.length, "model")];
  const models = count === modelBoxes.length ? all : `${count} of ${all}`;
  const scope = [dimension.selectedOptions[0].text, group.selectedOptions[0].text, models].join(" · ");
  modelMenu.querySelector("summary").textContent = models;
  for (const place of document.querySelectorAll(".scope")) place.textContent = scope;
  document.body.classList.toggle("filtered", models !== all || dimension.value !== "all" || group.value !== "all");
  showVerdict(...chosen(), scope);
  draw({ ...TABLES, ...CHARTS });
}

document.addEventListener("click", ({ target }) => {
  if (!modelMenu.contains(target)) modelMenu.open = false;
  if (target.matches("#models button")) {
    for (const box of modelBoxes) box.checked = target.value === "all";
    applyFilters();
  }
});

document.getElementById("table-set").addEventListener("change", ({ target }) => {
  for (const set of document.querySelectorAll("[data-set]")) set.hidden = set.dataset.set !== target.value;
});

modelMenu.querySelector(".menu").append(...modelBoxes.map((box, model) => html("label", {}, box, namedMarker(model))));
filters.addEventListener("change", applyFilters);
addEventListener("resize", () => draw(CHARTS));
applyFilters();
