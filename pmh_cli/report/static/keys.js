// Moving through the page by keyboard. Tab and Enter work everywhere without this.

/** The list's tiles, with more built if `current` is in the last card. */
function tilesAround(current, selector) {
  if ($("list").lastElementChild?.contains(current)) extend();
  return [...$("list").querySelectorAll(selector)];
}

function stepPair(direction) {
  let from = viewer.opener;
  if (from.matches(".leads")) from = from.nextElementSibling ?? from;
  if (direction > 0 && from.nextElementSibling?.matches(".rest")) from.nextElementSibling.click();
  const tiles = tilesAround(from, ".tile:not(.leads)");
  tiles[tiles.indexOf(from) + direction]?.click();
}

function stepCard(direction) {
  const tiles = tilesAround(document.activeElement, ".leads");
  const at = tiles.findIndex((lead) => lead.parentNode.contains(document.activeElement));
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

const PAIR_KEYS = {
  j: () => stepPair(1),
  k: () => stepPair(-1),
  b: goBack,
  ...Object.fromEntries([...$("panels").children].map((panel, i) => [i + 1, () => enlarge(panel)])),
  f: () => moveSlider($("slider").value < 50 ? 100 : 0),
};
const LIST_KEYS = {
  j: () => stepCard(1),
  k: () => stepCard(-1),
  "/": () => $("search").focus(),
};
const TILE_KEYS = {
  ...LIST_KEYS,
  ArrowRight: () => stepTile(1),
  ArrowLeft: () => stepTile(-1),
  ArrowDown: () => stepRow(1),
  ArrowUp: () => stepRow(-1),
};

function actionFor({ key, target }) {
  if ($("keys").open || target === $("sort")) return null;
  if (target === $("search")) return key === "Enter" || key === "ArrowDown" ? LIST_KEYS.j : null;
  if (key === "?") return () => $("keys").showModal();
  if ($("viewer").open) return PAIR_KEYS[key];
  return ($("list").contains(target) ? TILE_KEYS : LIST_KEYS)[key];
}

document.addEventListener("keydown", (event) => {
  const action = !event.ctrlKey && !event.metaKey && !event.altKey && actionFor(event);
  if (!action) return;
  event.preventDefault();
  action();
});
$("next").addEventListener("click", PAIR_KEYS.j);
$("previous").addEventListener("click", PAIR_KEYS.k);
$("show-keys").addEventListener("click", () => $("keys").showModal());
