// The tables and the filters of page.html. It follows page_chart.js. Users' text reaches the page only as textContent.

const ROWS_AT_ONCE = 300;
const LONG_CELL = 36; // Characters.
const TYPING_PAUSE = 150; // Milliseconds without a key, after which the search is made.
const MOST_WORDS_OF_A_TERM = 4;
const PAPER_PIXELS = 980, MOST_ZOOM_ON_PAPER = 0.8; // A4 and Letter are both wider.
const MACHINE = header.indexOf("machine"), STATUS = header.indexOf("status");
const hasChart = plan.bars.length > 0;
const everyPlace = rows.map((_, k) => k);
const placesOf = Map.groupBy(everyPlace, (k) => rows[k][0]); // By job.
const lowerCells = rows.map((row) => row.map((cell) => String(cell).toLowerCase()));
const hasStatus = (cells, text) => cells[STATUS].split(", ").includes(text); // As in "finished, late".
// The choices in the menu of kinds, each with its label and its test of a row.
const KINDS = {
  late: ["Late orders, with their steps", (row) => ofLate.has(row[0]) || late.has(row[0])],
  rejected: ["Left out", (row) => row[STATUS] === "rejected"],
  waiting: ["Not yet started", (row) => started.size > 0 && !started.has(row[0]) && row[STATUS] !== "rejected"],
  moved: ["Moved", (row) => changes.get(row[0]) === "moved"],
  new: ["New", (row) => changes.get(row[0]) === "new"],
};
let matches = everyPlace; // The places that pass the filters.
let isPrinting = false;

// Shows some rows of a sheet in a table element, sorted by whichever head was last clicked.
class Table {
  // `decorate` gets each line that is shown, and its place among the sheet's rows.
  constructor(id, sheet, decorate = () => {}) {
    Object.assign(this, { element: byId(id), sheet, decorate, most: Infinity, column: null, sign: 0 });
    this.places = sheet.rows.map((_, k) => k);
    this.columns = sheet.header.map((_, k) => k).filter((k) => sheet.rows.some((row) => row[k] !== ""));
    this.isNumeric = sheet.header.map((_, k) => sheet.rows.some((row) => typeof row[k] === "number"));
    const head = this.element.createTHead().insertRow();
    this.heads = this.columns.map((k) => head.appendChild(this.headOf(k)));
    this.body = this.element.createTBody();
  }

  // Makes the head of column k. It holds no button, which Chromium would leave blank where it repeats the head on
  // later sheets of paper.
  headOf(k) {
    const cell = Object.assign(document.createElement("th"), { scope: "col", tabIndex: 0, textContent: this.sheet.header[k] });
    cell.classList.toggle("number", this.isNumeric[k]);
    cell.onclick = () => {
      [this.column, this.sign] = [k, k === this.column ? -this.sign : 1];
      for (const other of this.heads) other.ariaSort = null;
      cell.ariaSort = this.sign > 0 ? "ascending" : "descending";
      this.fill();
    };
    cell.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      cell.onclick();
    };
    return cell;
  }

  keepOnly(isKept) {
    this.places = this.sheet.rows.map((_, k) => k).filter(isKept);
    this.fill();
  }

  sorted() {
    const compare = (a, b) =>
      typeof a === "number" && typeof b === "number" ? a - b : String(a).localeCompare(b, undefined, { numeric: true });
    const cellOf = (place) => this.sheet.rows[place][this.column];
    return this.sign ? this.places.toSorted((a, b) => this.sign * compare(cellOf(a), cellOf(b))) : this.places;
  }

  fill() {
    this.body.replaceChildren();
    for (const place of this.sorted().slice(0, isPrinting ? Infinity : this.most)) {
      const line = this.body.appendChild(document.createElement("tr"));
      for (const k of this.columns) {
        const cell = Object.assign(line.insertCell(), { textContent: this.sheet.rows[place][k] });
        cell.classList.toggle("number", this.isNumeric[k]);
        cell.classList.toggle("long", cell.textContent.length > LONG_CELL);
      }
      this.decorate(line, place);
    }
  }
}

// A click or Enter on the line marks those jobs' bars, and the arrow keys go to the next line.
function leadsToBars(line, jobs) {
  const places = jobs.flatMap((job) => placesOf.get(job) ?? []).filter((k) => k < plan.bars.length);
  if (!places.length) return;
  line.tabIndex = line.sectionRowIndex ? -1 : 0;
  line.onclick = () => {
    document.querySelector("tr[aria-current]")?.removeAttribute("aria-current");
    line.ariaCurrent = "true";
    markBars(places);
  };
  line.onkeydown = (event) => {
    const next = { ArrowDown: line.nextElementSibling, ArrowUp: line.previousElementSibling }[event.key];
    if (!next && event.key !== "Enter") return;
    event.preventDefault();
    if (next) next.focus();
    else line.onclick();
  };
}

function asPercent(cell, share) {
  cell.textContent = share === "" ? "" : `${Math.round(100 * share)}%`;
}

const jobTable = new Table("jobs", plan.jobs, (line, place) => {
  const job = rows[place][0];
  line.classList.toggle("late", late.has(job));
  line.classList.toggle("of-late", ofLate.has(job) && !late.has(job));
  line.classList.toggle("started", started.has(job));
  leadsToBars(line, [job]);
});
const lateTable = new Table("late-orders", plan.lateOrders, (line, place) => leadsToBars(line, plan.stepsOfLate[place]));
const movedTable = plan.moved && new Table("moved", plan.moved, (line, place) => leadsToBars(line, [plan.moved.rows[place][0]]));
const machineTable = new Table("machines", plan.machines, (line, place) => {
  const use = plan.machines.rows[place].at(-1);
  asPercent(line.lastChild, use);
  line.lastChild.append(Object.assign(document.createElement("progress"), { value: use }));
});
const loadTable = new Table("load", plan.load, (line, place) => {
  loadTable.columns.forEach((k, shown) => {
    const use = plan.load.rows[place][k];
    if (k < 2) return; // The machine, and its worth.
    asPercent(line.cells[shown], use);
    line.cells[shown].style.background = `rgba(59, 110, 165, ${0.45 * Math.min(1, use || 0) ** 2})`;
  });
});

// Splits a search into terms. Words that are together a whole cell, such as "saw 1", are one term. Each has the first
// column in which it is a whole cell, or -1.
function termsIn(query) {
  const words = query.toLowerCase().split(/[\s,;]+/).filter(Boolean);
  const terms = [];
  const columnOf = (text) => header.findIndex((_, k) => lowerCells.some((cells) => (k === STATUS ? hasStatus(cells, text) : cells[k] === text)));
  if (words.length && columnOf(query.trim().toLowerCase()) >= 0) words.splice(0, words.length, query.trim().toLowerCase());
  while (words.length) {
    let count = Math.min(words.length, MOST_WORDS_OF_A_TERM);
    while (count > 1 && columnOf(words.slice(0, count).join(" ")) < 0) count--;
    const text = words.splice(0, count).join(" ");
    terms.push({ text, column: columnOf(text) });
  }
  return terms;
}

// A row must match every term. But of whole cells of one column, such as two machines, it need match only one.
function matcherFor(query) {
  const terms = termsIn(query);
  const parts = terms.filter((term) => term.column < 0);
  const choices = [...Map.groupBy(terms.filter((term) => term.column >= 0), (term) => term.column).values()];
  return (cells) =>
    parts.every(({ text }) => cells.some((cell) => cell.includes(text))) &&
    choices.every((own) => own.some(({ text }) => cells.includes(text) || hasStatus(cells, text)));
}

function listJobs() {
  const count = (number) => number.toLocaleString("en");
  jobTable.fill();
  const shown = isPrinting ? matches.length : Math.min(matches.length, jobTable.most);
  byId("more").hidden = shown === matches.length;
  byId("count").textContent =
    `${count(matches.length)} of ${count(rows.length)} rows` + (shown < matches.length ? `, of which the first ${count(shown)} are shown` : "");
}

// Narrows the tables and the chart to the rows that match the search and both menus.
async function applyFilters() {
  const query = byId("search").value;
  const machine = byId("machine").selectedOptions[0];
  const [kindLabel, isOfKind] = KINDS[byId("kind").value] ?? [];
  const isMatch = matcherFor(query);
  const isOnMachine = (row) => !machine.value || String(row[MACHINE]) === machine.dataset.name;
  matches = everyPlace.filter((k) => isMatch(lowerCells[k]) && isOnMachine(rows[k]) && (!isOfKind || isOfKind(rows[k])));
  const isFiltered = Boolean(query.trim() || machine.value || isOfKind);
  const machines = new Set(matches.map((k) => rows[k][MACHINE]));
  const [only] = machines;
  const isOneMachine = isFiltered && machines.size === 1 && only !== "";
  const isWhole = isOneMachine && matches.length === rows.filter((row) => row[MACHINE] === only).length;
  byId("heading").textContent = isWhole ? `Dispatch list of ${only}` : (kindLabel ?? "Jobs") + (isOneMachine ? ` on ${only}` : "");
  Object.assign(jobTable, { places: matches, most: ROWS_AT_ONCE });
  listJobs();
  const found = new Set(matches.map((k) => rows[k][0]));
  lateTable.keepOnly((place) => plan.stepsOfLate[place].some((job) => found.has(job)));
  movedTable?.keepOnly((place) => found.has(plan.moved.rows[place][0]));
  // A filtered list is printed to be handed on, so the tables about all jobs are then left out.
  for (const id of ["lateness", "changes", "shop"]) byId(id).classList.toggle("on-screen", isFiltered);
  if (hasChart) await markBars([]);
  if (hasChart) await highlightBars(isFiltered ? matches.filter((k) => k < plan.bars.length) : null);
}

// The address keeps the filters, so that Back and a bookmark bring them back. A search is one step, however it is typed.
function rememberFilters() {
  const chosen = { search: byId("search").value, machine: byId("machine").value, kind: byId("kind").value };
  const kept = Object.entries({ ...chosen, fold: byId("fold").checked ? "yes" : "" }).filter(([, value]) => value);
  const before = new URLSearchParams(location.hash.slice(1)).get("search");
  const isStillTyping = before && chosen.search && chosen.search !== before;
  history[isStillTyping ? "replaceState" : "pushState"](null, "", `#${new URLSearchParams(kept)}`);
}

async function restoreFilters() {
  const kept = new URLSearchParams(location.hash.slice(1));
  byId("search").value = kept.get("search") ?? "";
  for (const menu of [byId("machine"), byId("kind")]) {
    menu.selectedIndex = Math.max(0, [...menu.options].findIndex((option) => option.value === kept.get(menu.id)));
  }
  byId("fold").checked = kept.has("fold") && plan.folds.length > 0;
  if (hasChart && plan.folds.length) await foldChart(byId("fold").checked);
  await applyFilters();
}

function addControls() {
  const onMachines = new Set(rows.map((row) => String(row[MACHINE])));
  plan.machines.rows.forEach(([name], k) => {
    if (!onMachines.has(name)) return;
    byId("machine").appendChild(new Option(cut(name, LONGEST_DETAIL), k + 1)).dataset.name = name;
  });
  for (const [kind, [label, isOfKind]] of Object.entries(KINDS)) {
    if (rows.some(isOfKind)) byId("kind").append(new Option(label, kind));
  }
  byId("folding").hidden = !plan.folds.length;
  let typing;
  const onChange = () => (rememberFilters(), applyFilters());
  byId("search").oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(onChange, TYPING_PAUSE);
  };
  byId("machine").onchange = byId("kind").onchange = onChange;
  byId("fold").onchange = () => (rememberFilters(), foldChart(byId("fold").checked));
  byId("more").onclick = () => {
    jobTable.most *= 4;
    listJobs();
  };
}

// On paper all rows are listed, and the tables and the chart shrink to fit.
function setPrinting(value) {
  isPrinting = value;
  listJobs();
  for (const table of document.querySelectorAll("table")) {
    table.style.zoom = value ? Math.min(MOST_ZOOM_ON_PAPER, PAPER_PIXELS / Math.max(1, table.scrollWidth)) : "";
  }
  if (hasChart) fitChartToPaper(value);
}

async function start() {
  addControls();
  byId("lateness").hidden = !plan.lateOrders.rows.length;
  byId("changes").hidden = !plan.moved?.rows.length;
  byId("shop").hidden = !hasChart;
  for (const table of [lateTable, movedTable, loadTable, machineTable]) table?.fill();
  if (hasChart) await drawChart();
  await restoreFilters();
  addEventListener("hashchange", restoreFilters);
  addEventListener("pageshow", restoreFilters);
  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
  document.body.dataset.ready = "yes";
}

start();
