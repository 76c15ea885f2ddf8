// A column's heading sorts its table: numbers by value, names naturally, blanks last.
const names = new Intl.Collator(undefined, { numeric: true });

function valueOf(cell) {
  if (cell.dataset.key) return Number(cell.dataset.key.replace("inf", "Infinity"));
  const text = cell.textContent;
  if (text === "-") return null;
  return /^[-+]?[\d,.]*\d%$/.test(text) ? parseFloat(text.replaceAll(",", "")) : text;
}

function compare(a, b, sign) {
  if (a === null || b === null) return (a === null) - (b === null);
  if (typeof a === "number" && typeof b === "number") return sign * ((a > b) - (a < b));
  return sign * names.compare(String(a), String(b));
}

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const body = heading.closest("table").tBodies[0];
  const rows = Array.from(body.rows, (row) => [valueOf(row.cells[heading.cellIndex]), row]);
  rows.sort(([a], [b]) => compare(a, b, sign));
  body.replaceChildren(...rows.map(([, row]) => row));
}

for (const heading of document.querySelectorAll("th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}
