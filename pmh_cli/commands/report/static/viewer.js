// The view of one pair, and the way from it to others.

const MATCHES_SHOWN = 12;
const viewer = { pair: null, trail: [], opener: null, choices: null };

/** `opener` is the thumbnail that stands for this pair in the list. */
function openPair(pair, opener) {
  Object.assign(viewer, { trail: [], opener });
  showPair(pair);
}

function follow(pair) {
  viewer.trail.push(viewer.pair);
  showPair(pair);
}

function goBack() {
  if (viewer.trail.length) showPair(viewer.trail.pop());
}

function showPair(pair) {
  viewer.pair = pair;
  const { relation } = pair.link;
  $("relation").replaceChildren(html(`span.chip.${relation}`, {}, relation));
  $("verdict").textContent = verdict(pair);
  $("evidence").textContent = evidence(pair);
  $("back").hidden = !viewer.trail.length;
  drawSide($("left"), "A", pair);
  drawSide($("right"), "B", swapped(pair));
  drawComparison(pair);
  $("panels").classList.toggle("unaligned", !canAlign(pair));
  const opening = !$("viewer").open;
  if (opening || !canAlign(pair)) enlarge(null);
  if (opening) $("viewer").showModal();
  // Redrawing may have removed or hidden what had the focus.
  const focused = document.activeElement;
  if (opening || !$("viewer").contains(focused) || !focused.offsetParent) {
    $(canAlign(pair) ? "slider" : "close").focus({ preventScroll: true });
  }
  drawAligned();
}

const canAlign = (pair) => pair.left.file.preview && pair.right.file.preview && mapping(pair);

/** Gives one panel the whole view. Null, or the same panel again, shows all of them. */
function enlarge(panel) {
  if (panel?.matches(".unaligned .aligned")) return;
  for (const other of $("panels").children) {
    other.classList.toggle("alone", other === panel && !other.matches(".alone"));
  }
}

function enlarger(panel) {
  const arrows = svg("path", { d: "M9.5 2.5h4v4M6.5 13.5h-4v-4M13 3 9.5 6.5M3 13l3.5-3.5" });
  const attributes = { type: "button", title: "Enlarge or shrink", onclick: () => enlarge(panel) };
  return html("button.quiet.enlarge", attributes, svg("svg", { viewBox: "0 0 16 16" }, arrows));
}

function drawAligned() {
  if (!$("viewer").open || !canAlign(viewer.pair)) return;
  drawWipe(viewer.pair);
  drawDifference(viewer.pair);
}

function drawSide(panel, letter, pair) {
  const { file } = pair.left;
  const viewBox = `0 0 ${file.width || 1} ${file.height || 1}`;
  const regions = svg("svg", { viewBox, class: "regions", "aria-hidden": true });
  const shared = outline(pair);
  if (shared) {
    const around = `M${cornersOf(frameOf(file)).join(" ")}Z M${shared.join(" ")}Z`;
    regions.append(svg("path", { class: "around", d: around }));
  }
  const others = linksOf(file).filter((link) => link !== pair.link);
  const strip = html("div.matches", { role: "group", "aria-label": `Other matches of ${letter}` });
  if (others.length) strip.append(html("h4", {}, "Also in"));
  const build = (link) => matchButton(pairFrom(file, link), regions);
  appendSome(strip, others, build, MATCHES_SHOWN, 4 * MATCHES_SHOWN);
  if (shared) regions.append(svg("polygon", { class: "shared", points: shared.join(" ") }));

  const original = { href: fileUrl(file), target: "_blank", title: `Open ${file.path}` };
  const name = html("bdi", {}, file.name);
  panel.replaceChildren(
    html(
      "header",
      {},
      html("i.letter", {}, letter),
      html(
        "div.grow",
        {},
        html("h3", {}, file.packed ? name : html("a", original, name)),
        html("p", { title: file.path }, facts(file)),
      ),
      live("span.pair-badges", () => badges(file, pair.right.file)),
      enlarger(panel),
    ),
    html("div.body", {}, html("div.well", {}, preview(file), regions), others.length && strip),
  );
}

/** A thumbnail that leads to another match, and that match's region in `regions`. */
function matchButton(pair, regions) {
  const other = pair.right.file;
  const onclick = () => follow(pair);
  const points = outline(pair);
  const title = `${other.name} (${pair.link.relation})`;
  const button = html(
    "button.match",
    { type: "button", title, "aria-label": title, onclick },
    preview(other, { loading: "lazy" }),
    relationChip(pair),
  );
  if (!points) return button;
  const attributes = { class: "region", points: points.join(" "), onclick };
  const region = svg("polygon", attributes, svg("title", {}, title));
  // Smaller regions lie on top, so that each can be clicked.
  region.area = areaOf(points);
  const smaller = [...regions.children].find((node) => node.area < region.area);
  regions.insertBefore(region, smaller ?? null);
  region.classList.toggle("whole", region.area > 0.9 * pair.left.file.width * pair.left.file.height);
  const light = (on) => () => [button, region].forEach((node) => node.classList.toggle("lit", on));
  for (const node of [button, region]) {
    fill(node, { onpointerenter: light(true), onpointerleave: light(false) }, []);
  }
  return fill(button, { onfocus: light(true), onblur: light(false) }, []);
}

$("back").addEventListener("click", goBack);
$("close").addEventListener("click", () => $("viewer").close());
$("viewer").addEventListener("close", () => {
  if (!$("viewer").open) viewer.opener?.focus();
});
const resized = new ResizeObserver(drawAligned);
for (const panel of document.querySelectorAll(".aligned")) {
  panel.firstElementChild.append(enlarger(panel));
  resized.observe(panel);
}
