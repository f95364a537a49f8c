// Search and sort the table of sites. Every row is in the page, and only some are shown.
const table = document.getElementById("all-sites"), body = table.tBodies[0];
const [search, status, more] = ["search", "status", "more"].map(id => document.getElementById(id));
const plain = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const rows = Array.from(body.rows, row => ({ row, name: plain(`${row.cells[0].textContent} ${row.title}`) }));
const page = Number(table.dataset.rows);
let limit = page;

function show() {
  const wanted = plain(search.value.trim());
  const found = rows.filter(({ name }) => name.includes(wanted));
  const shown = found.slice(0, limit).map(({ row }) => row);
  for (const row of shown) row.hidden = false;
  body.replaceChildren(...shown);
  status.textContent = `${shown.length.toLocaleString("en")} of ${found.length.toLocaleString("en")} sites shown.`;
  more.hidden = shown.length === found.length;
}

function sort(header) {
  const column = header.cellIndex, order = header.getAttribute("aria-sort");
  const rising = order ? order === "descending" : column === 0;
  for (const cell of header.parentNode.cells) cell.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", rising ? "ascending" : "descending");
  for (const entry of rows) {
    const number = parseFloat(entry.row.cells[column].textContent.replace(/[,<>]/g, ""));
    entry.key = column === 0 ? entry.name : number;
  }
  const blank = entry => Number.isNaN(entry.key);  // these go last, either way
  rows.sort((a, b) => blank(a) - blank(b) || ((a.key > b.key) - (a.key < b.key)) * (rising ? 1 : -1));
  show();
}

for (const button of table.tHead.querySelectorAll("button")) {
  button.addEventListener("click", () => sort(button.parentNode));
}
search.addEventListener("input", () => { limit = page; show(); });
more.addEventListener("click", () => { limit += 10 * page; show(); });
// Paper has no button for more, so it gets a few sheets' worth.
let onScreen;
addEventListener("beforeprint", () => { onScreen = limit; limit = Math.max(limit, 2 * page); show(); });
addEventListener("afterprint", () => { limit = onScreen; show(); });
search.parentNode.hidden = false;
show();
