// The tabs, the filters and the list, which is built a screenful at a time as it is scrolled.

const CARDS_ADDED = 36;
const TABS = {
  groups: { build: groupCard, noun: "group" },
  links: { build: linkCard, noun: "link" },
  objects: { build: objectCard, noun: "object" },
  skipped: { build: skippedRow, noun: "skipped file" },
};
// By the index. Without one of these, the groups are in the order of the pieces.
const ORDERS = {
  frees: ({ frees, id }) => (a, b) => frees[b] - frees[a] || id[a] - id[b],
  bytes: ({ bytes, id }) => (a, b) => bytes[b] - bytes[a] || id[a] - id[b],
  id: ({ id }) => (a, b) => id[a] - id[b],
};
const SHOWN = {
  unreviewed: (group) => !isReviewed(group),
  reviewed: isReviewed,
  changed: (group) => group.changed,
};
// `items` has the numbers of those that pass the filters. `turn` counts the changes of those.
const list = { tab: "groups", relations: new Set(), words: [], items: [], turn: 0 };

function showTab(name) {
  list.tab = name;
  list.relations.clear();
  for (const chip of $("relations").children) chip.hidden = !data.present[name]?.includes(chip.dataset.relation);
  for (const tab of $("tabs").children) tab.setAttribute("aria-current", tab.dataset.tab === name);
  for (const note of document.querySelectorAll("[data-for]")) note.hidden = note.dataset.for !== name;
  $("sort").hidden = $("shown").hidden = name !== "groups";
  refill();
}

function refill() {
  list.words = searchable($("search").value).split(" ").filter(Boolean);
  list.items = [];
  for (const chip of $("relations").children) {
    chip.setAttribute("aria-pressed", list.relations.has(chip.dataset.relation));
  }
  $("list").replaceChildren();
  scrollTo(0, Math.min(scrollY, document.querySelector("main").offsetTop - $("controls").offsetHeight));
  choose(++list.turn).catch(sayMissing);
}

async function choose(turn) {
  const { tab, words, relations } = list;
  const [total, noun, order] = [itemCount(tab), TABS[tab].noun, tab === "groups" && ORDERS[$("sort").value]];
  let items = new Int32Array(total).map((_, item) => item);
  if (order || relations.size) {
    const index = (await part(INDEX))[tab];
    const wanted = data.relations.reduce((bits, name, bit) => bits | (relations.has(name) << bit), 0);
    if (wanted) items = items.filter((item) => index.relations[item] & wanted);
    if (order) items.sort(order(index));
  }
  // These filters must read every piece.
  const isShown = tab === "groups" && SHOWN[$("shown").value];
  const reading = isShown || words.length;
  const passes = (item) => (!isShown || isShown(item)) && (item.files ?? [item]).some((file) => matches(file, words));
  const [found, starts] = [new Uint8Array(total), reading && total ? data.bounds[tab].slice(0, -1) : []];
  for (const [piece, start] of starts.entries()) {
    const own = (await part(piece))[tab];
    if (turn !== list.turn) return;
    own.forEach((item, i) => (found[start + i] = passes(item)));
    $("status").textContent = `Searching: ${percent(start / total)}`;
    // In the order of the pieces, the first finds can be shown at once.
    if (!order && list.items.length < CARDS_ADDED && found.includes(1, start)) {
      list.items = items.filter((item) => found[item]);
      extend();
    }
  }
  if (turn !== list.turn) return;
  list.items = reading ? items.filter((item) => found[item]) : items;
  const filtered = `${number(list.items.length)} of ${counted(total, noun)}`;
  $("status").textContent = !total ? `No ${noun}s.` : reading || relations.size ? filtered : "";
  extend();
}

function extend() {
  const { tab, turn } = list;
  const shown = $("list").childElementCount;
  const next = [...list.items.slice(shown, shown + CARDS_ADDED)].map((item) => [item, pieceOf(tab, item)]);
  const add = (pieces) => {
    if (turn !== list.turn || shown !== $("list").childElementCount) return;
    const items = next.map(([item, piece], i) => pieces[i][tab][item - data.bounds[tab][piece]]);
    $("list").append(...items.map((item) => TABS[tab].build(item, list)));
    $("more").hidden = shown + next.length === list.items.length;
    // Observing anew reports again if the end of the list is still in sight.
    nearEnd.disconnect();
    nearEnd.observe($("more"));
  };
  const atHand = next.map(([, piece]) => partAtHand(piece));
  if (atHand.every(Boolean)) add(atHand);
  else Promise.all(next.map(([, piece]) => part(piece))).then(add, sayMissing);
}

function sayMissing() {
  $("status").textContent =
    "A file in the report's pieces folder is missing. Reload the page, or run pmh report again.";
}

const nearEnd = new IntersectionObserver((entries) => entries.at(-1).isIntersecting && extend(), {
  rootMargin: "600px",
});

for (const tab of $("tabs").children) {
  tab.lastElementChild.textContent = number(itemCount(tab.dataset.tab));
  tab.addEventListener("click", () => showTab(tab.dataset.tab));
}
for (const chip of $("relations").children) {
  chip.addEventListener("click", () => {
    if (!list.relations.delete(chip.dataset.relation)) list.relations.add(chip.dataset.relation);
    refill();
  });
}
$("search").addEventListener("input", refill);
$("sort").addEventListener("change", refill);
$("shown").addEventListener("change", refill);
$("more").addEventListener("click", extend);
$("show-skipped")?.addEventListener("click", () => showTab("skipped"));
$("theme").addEventListener("click", () => {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  root.style.colorScheme = (root.style.colorScheme || system) === "dark" ? "light" : "dark";
});
showTab("groups");
