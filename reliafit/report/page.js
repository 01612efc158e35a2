"use strict";
// Labels reach the page only through textContent, so none can act as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const charts = [...document.querySelectorAll(".chart")];
const touch = matchMedia("(pointer: coarse)").matches;
const PRINT_WIDTH = 680;

for (const chart of charts) {
  const { data: traces, layout } = data.figures[chart.dataset.figure];
  // On a phone, a drag has to scroll the page.
  Object.assign(layout, { font: { family: "system-ui, sans-serif" }, dragmode: touch ? false : "zoom" });
  Plotly.newPlot(chart, traces, layout, { displayModeBar: false, responsive: true });
}
addEventListener("beforeprint", () => charts.forEach((chart) => Plotly.relayout(chart, { width: PRINT_WIDTH })));
addEventListener("afterprint", () => charts.forEach((chart) => Plotly.relayout(chart, { width: null, autosize: true })));

const PAGE = 20;
const columns = data.systems;
const table = document.getElementById("systems");
const filter = document.getElementById("filter");
const more = document.getElementById("more");
const collator = new Intl.Collator("en", { numeric: true });
const twoFigures = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const styles = {
  text: String,
  count: (value) => value.toLocaleString("en"),
  figure: (value) => twoFigures.format(value),
  chance: (value) => (value > 0.99 ? "over 99%" : value < 0.01 ? "under 1%" : `${Math.round(100 * value)}%`),
};
const order = columns[0].cells.map((_, row) => row);
const searched = order.map((row) =>
  columns.filter((column) => column.style === "text").map((column) => column.cells[row] ?? "").join("\n").toLowerCase());
let limit = PAGE;

function show() {
  const wanted = filter.value.trim().toLowerCase();
  const rows = order.filter((row) => searched[row].includes(wanted));
  table.tBodies[0].replaceChildren();
  for (const row of rows.slice(0, limit)) {
    const line = table.tBodies[0].insertRow();
    for (const { cells, style } of columns) {
      line.insertCell().textContent = cells[row] === null ? "–" : styles[style](cells[row]);
    }
  }
  const count = Math.min(limit, rows.length);
  document.getElementById("shown").textContent = `${styles.count(count)} of ${styles.count(rows.length)} shown. Click a heading to sort.`;
  more.hidden = rows.length <= limit;
}

function sortBy({ cells, style }, heading) {
  const before = heading.getAttribute("aria-sort");
  const ascending = before ? before === "descending" : style === "text";
  const compare = style === "text" ? collator.compare : (a, b) => a - b;
  order.sort((a, b) => {
    const missing = (cells[a] === null) - (cells[b] === null);
    return missing || (cells[a] === null ? 0 : compare(cells[a], cells[b]) * (ascending ? 1 : -1));
  });
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  show();
}

for (const column of columns) {
  const heading = table.tHead.rows[0].appendChild(document.createElement("th"));
  const button = heading.appendChild(document.createElement("button"));
  button.textContent = column.heading;
  heading.addEventListener("click", () => sortBy(column, heading));
}
filter.addEventListener("input", () => { limit = PAGE; show(); });
more.addEventListener("click", () => { limit *= 3; show(); });
show();
