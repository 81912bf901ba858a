// The tabs, the filters and the list, which is built a screenful at a time as it is scrolled.

const CARDS_ADDED = 36;
const TABS = {
  groups: { items: groups, build: groupCard, noun: "group" },
  links: { items: otherLinks, build: linkCard, noun: "link" },
  objects: { items: objects, build: objectCard, noun: "object" },
  skipped: { items: skipped, build: skippedRow, noun: "skipped file" },
};
const ORDERS = {
  files: (a, b) => b.files.length - a.files.length || b.frees - a.frees || a.id - b.id,
  frees: (a, b) => b.frees - a.frees || a.id - b.id,
  bytes: (a, b) => b.bytes - a.bytes || a.id - b.id,
  id: (a, b) => a.id - b.id,
};
const list = { tab: "groups", relations: new Set(), words: [], items: [] };

function showTab(name) {
  list.tab = name;
  list.relations.clear();
  const present = new Set(TABS[name].items.flatMap((item) => item.relations ?? []));
  for (const chip of $("relations").children) chip.hidden = !present.has(chip.dataset.relation);
  for (const tab of $("tabs").children) tab.setAttribute("aria-current", tab.dataset.tab === name);
  for (const note of document.querySelectorAll("[data-for]")) note.hidden = note.dataset.for !== name;
  $("sort").hidden = name !== "groups";
  refill();
}

function refill() {
  const { items, noun } = TABS[list.tab];
  list.words = searchable($("search").value).split(" ").filter(Boolean);
  const { words, relations } = list;
  list.items = items.filter(
    (item) =>
      (!relations.size || item.relations.some((relation) => relations.has(relation))) &&
      (!words.length || (item.files ?? [item]).some((file) => matches(file, words))),
  );
  if (list.tab === "groups") list.items.sort(ORDERS[$("sort").value]);
  for (const chip of $("relations").children) {
    chip.setAttribute("aria-pressed", relations.has(chip.dataset.relation));
  }
  const filtered = `${number(list.items.length)} of ${counted(items.length, noun)}`;
  $("status").textContent = !items.length ? `No ${noun}s.` : words.length || relations.size ? filtered : "";
  $("list").replaceChildren();
  extend();
  scrollTo(0, Math.min(scrollY, document.querySelector("main").offsetTop - $("controls").offsetHeight));
}

function extend() {
  const shown = $("list").childElementCount;
  const next = list.items.slice(shown, shown + CARDS_ADDED);
  $("list").append(...next.map((item) => TABS[list.tab].build(item, list)));
  $("more").hidden = shown + next.length === list.items.length;
  // Observing anew reports again if the end of the list is still in sight.
  nearEnd.disconnect();
  nearEnd.observe($("more"));
}

const nearEnd = new IntersectionObserver((entries) => entries.at(-1).isIntersecting && extend(), {
  rootMargin: "600px",
});

for (const tab of $("tabs").children) {
  tab.lastElementChild.textContent = number(TABS[tab.dataset.tab].items.length);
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
$("more").addEventListener("click", extend);
$("show-skipped")?.addEventListener("click", () => showTab("skipped"));
$("theme").addEventListener("click", () => {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  root.style.colorScheme = (root.style.colorScheme || system) === "dark" ? "light" : "dark";
});
showTab("groups");
