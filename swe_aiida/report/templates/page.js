// A campaign may hold thousands of charts, so those of a run wait until it is opened.
function drawCharts() {
  const config = {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    toImageButtonOptions: { format: "svg" },
  };
  for (const chart of document.querySelectorAll(".chart:empty")) {
    if (chart.closest("details:not([open])")) continue;
    const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
    Plotly.newPlot(chart, data, layout, config);
  }
}

function openLinkedRun(hash) {
  const run = document.getElementById(hash.slice(1));
  if (run) run.open = true;
}

// Numbers by value, and empty cells last in either direction.
function sortRuns(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const order = (a, b) => (isNaN(a - b) ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  const rows = [...body.rows];
  rows.sort((a, b) => !text(a) - !text(b) || sign * order(text(a), text(b)));
  body.append(...rows);
}

for (const run of document.querySelectorAll("details")) run.addEventListener("toggle", drawCharts);
for (const link of document.querySelectorAll(".runs a")) {
  link.addEventListener("click", () => openLinkedRun(link.hash));
}
for (const heading of document.querySelectorAll(".runs th")) {
  heading.addEventListener("click", () => sortRuns(heading));
}
openLinkedRun(location.hash);
drawCharts();
