// The controls of a review, and saving its decisions as a file.

const ROWS_SHOWN = 200;

/** A node whose children `draw` gives anew after each choice. */
function live(selector, draw) {
  const node = html(`${selector}.live`);
  node.redraw = () => node.replaceChildren(...[draw(node)].flat().filter(Boolean));
  node.redraw();
  return node;
}

function announce(said = "") {
  const warning = !isStored && "This browser keeps nothing, so save before you leave.";
  for (const line of document.querySelectorAll(".said")) line.textContent = said && joined(said, warning);
  for (const node of document.querySelectorAll(".live")) node.redraw();
  const unsaved = unsavedKeys().length;
  for (const button of document.querySelectorAll(".undo")) button.disabled = !review.steps.length;
  $("save").classList.toggle("urgent", unsaved > 0);
  $("show-decisions").textContent = joined(counted(allRows().length, "decision"), unsaved && `${number(unsaved)} to save`);
  if ($("viewer").open) $("verdict").textContent = verdict(viewer.pair);
}

/** `act` makes the choice, and `isOn` says whether it is made. */
function toggle(selector, label, key, act, isOn, attributes = {}) {
  const draw = (node) => (node.setAttribute("aria-pressed", Boolean(isOn())), [label, key && html("kbd", {}, key)]);
  return fill(live(`button.${selector}`, draw), { type: "button", onclick: () => announce(act()), ...attributes }, []);
}

/** What can be chosen for a file that is shown with `partner`. One of the `others` stays for it. */
function choicesFor(file, partner, others) {
  return {
    keep: [() => keep(file), () => chosen("keep", file)],
    drop: [() => drop(file, others), () => chosen("drop", file)],
    apart: [() => apart(file, partner), () => partner && chosen("apart", file, partner)],
  };
}

const CHOICE_KEYS = { keep: "s", drop: "d", apart: "a" };
const capital = (word) => word[0].toUpperCase() + word.slice(1);

function decisionBadges(file, partner) {
  const dropped = chosen("drop", file);
  const isApart = partner && chosen("apart", file, partner);
  return [
    chosen("keep", file) && html("span.badge.yours.keep", {}, "You keep"),
    dropped && html("span.badge.yours.go", { title: `Goes while ${escaped(dropped.b.path)} stays` }, "You drop"),
    isApart && html("span.badge.yours", { title: `Unrelated to ${partner.path}` }, "Apart"),
  ];
}

function csvLine(cells) {
  const quoted = (cell) => (/[",;|\t\r\n]|^\s|\s$/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  return `${cells.map(quoted).join(",")}\n`;
}

function decisionsFile() {
  const rows = allRows();
  const further = [...new Set(rows.flatMap((row) => row.further.map(([name]) => name)))];
  const cells = ({ word, a, b, further: own }) => {
    const values = new Map(own);
    return [word, a.name, b.name, a.digest, b.digest, ...further.map((name) => values.get(name) ?? "")];
  };
  const lines = [[...data.review.columns, ...further], ...rows.map(cells)].map(csvLine);
  return new Blob(bytesOf(lines.join("")), { type: "text/csv" });
}

function save() {
  // A browser renames a download whose name is taken, and the command would then read the old one.
  const now = new Date(Date.now() - 60000 * new Date().getTimezoneOffset()).toISOString();
  const name = `decisions-${now.slice(0, 19).replace("T", "-").replaceAll(":", "")}.csv`;
  const href = URL.createObjectURL(decisionsFile());
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
  review.saved = structuredClone(review.changes);
  storeReview();
  $("saved-name").textContent = name;
  $("next-command").textContent = `${data.review.run} --decisions ~/Downloads/${name}`;
  announce();
  $("saved").showModal();
}

function showDecisions() {
  const build = (row) => {
    const remove = () => (announce(step(`Took back ${row.word} for ${nameOf(row.a)}.`, [takeBack(row)])), line.remove());
    const ends = row.word === "keep" ? [row.a] : [row.a, row.b];
    const line = html(
      "li",
      {},
      html("b", {}, row.word),
      html("span.grow", {}, ends.map((end) => html("bdi", {}, escaped(end.path))), row.problem && html("em", {}, row.problem)),
      html("button.link", { type: "button", onclick: remove }, "Remove"),
    );
    return line;
  };
  $("decision-rows").replaceChildren();
  appendSome($("decision-rows"), allRows().reverse(), build, ROWS_SHOWN, ROWS_SHOWN);
  $("decisions").showModal();
  // Or Enter would remove the first row. `autofocus` would also act when the page loads.
  $("decisions").querySelector("form button").focus();
}

$("save").addEventListener("click", save);
$("show-decisions").addEventListener("click", showDecisions);
for (const button of document.querySelectorAll(".undo")) button.addEventListener("click", () => announce(undoStep()));
addEventListener("storage", ({ key }) => key === STORAGE && (loadReview(), announce()));
