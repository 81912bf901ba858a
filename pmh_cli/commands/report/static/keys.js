// Moving through the page by keyboard. Tab and Enter work everywhere without this.

/** The list's tiles, with more built if `current` is in the last card. */
function tilesAround(current, selector) {
  if ($("list").lastElementChild?.contains(current)) extend();
  return [...$("list").querySelectorAll(selector)];
}

function stepPair(direction) {
  const after = (tile) => tile.parentNode.nextElementSibling;
  let from = viewer.opener;
  if (from.matches(".leads")) from = after(from)?.querySelector(".tile") ?? from;
  if (direction > 0 && after(from)?.matches(".rest")) after(from).click();
  const tiles = tilesAround(from, ".tile:not(.leads)");
  tiles[tiles.indexOf(from) + direction]?.click();
}

function stepCard(direction) {
  const tiles = tilesAround(document.activeElement, ".leads");
  const at = tiles.findIndex((lead) => lead.closest(".card").contains(document.activeElement));
  tiles[at < 0 ? 0 : at + direction]?.focus();
}

function stepTile(direction) {
  const tiles = tilesAround(document.activeElement, ".tile, .rest");
  tiles[tiles.indexOf(document.activeElement) + direction]?.focus();
}

function stepRow(direction) {
  const tiles = tilesAround(document.activeElement, ".tile, .rest");
  const here = document.activeElement.getBoundingClientRect();
  let best = null;
  for (let i = tiles.indexOf(document.activeElement) + direction; tiles[i]; i += direction) {
    const { top, left } = tiles[i].getBoundingClientRect();
    if (Math.abs(top - here.top) < here.height / 2) continue;
    if (best && Math.abs(top - best.top) > here.height / 2) break;
    const distance = Math.abs(left - here.left);
    if (!best || distance < best.distance) best = { top, distance, tile: tiles[i] };
  }
  best?.tile.focus();
}

/** Marks the group at hand, and goes on to the next. */
function finishGroup() {
  const card = ($("viewer").open ? viewer.opener : document.activeElement).closest(".card");
  if (!card?.group) return;
  announce(markReviewed(card.group));
  if (!isReviewed(card.group)) return;
  if (!$("viewer").open) return stepCard(1);
  tilesAround(card, ".tile");
  card.nextElementSibling?.querySelector(".tile:not(.leads)")?.click();
}

/** In a pair the choice is for B, or for A with Shift. */
function choiceKeys(choicesAt) {
  const action = (word) => (event) => choicesAt(event) && announce(choicesAt(event)[word][0]());
  return Object.fromEntries(Object.entries(CHOICE_KEYS).map(([word, key]) => [key, action(word)]));
}

const REVIEW_KEYS = { r: finishGroup, u: () => announce(undoStep()), w: save };
const PAIR_KEYS = {
  ...REVIEW_KEYS,
  ...choiceKeys(({ shiftKey }) => viewer.choices?.[shiftKey ? "a" : "b"]),
  j: () => stepPair(1),
  k: () => stepPair(-1),
  b: goBack,
  ...Object.fromEntries([...$("panels").children].map((panel, i) => [i + 1, () => enlarge(panel)])),
  f: () => moveSlider($("slider").value < 50 ? 100 : 0),
};
const LIST_KEYS = {
  ...REVIEW_KEYS,
  j: () => stepCard(1),
  k: () => stepCard(-1),
  "/": () => $("search").focus(),
};
const TILE_KEYS = {
  ...LIST_KEYS,
  ...choiceKeys(({ target }) => target.choices),
  ArrowRight: () => stepTile(1),
  ArrowLeft: () => stepTile(-1),
  ArrowDown: () => stepRow(1),
  ArrowUp: () => stepRow(-1),
};

function actionFor({ key, target }) {
  if (document.querySelector("dialog[open]:not(#viewer)")) return null;
  if (target.matches("select") && key !== "j") return null;
  if (key.length === 1) key = key.toLowerCase();
  if (target === $("search")) return key === "Enter" || key === "ArrowDown" ? LIST_KEYS.j : null;
  if (key === "?") return () => $("keys").showModal();
  if ($("viewer").open) return PAIR_KEYS[key];
  return ($("list").contains(target) ? TILE_KEYS : LIST_KEYS)[key];
}

document.addEventListener("keydown", (event) => {
  const action = !event.ctrlKey && !event.metaKey && !event.altKey && actionFor(event);
  if (!action) return;
  event.preventDefault();
  action(event);
});
$("next").addEventListener("click", PAIR_KEYS.j);
$("previous").addEventListener("click", PAIR_KEYS.k);
$("show-keys").addEventListener("click", () => $("keys").showModal());
announce();
