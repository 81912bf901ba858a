// What the lists are made of: a card for each group, link, object or skipped file.

const TILES_SHOWN = 15;
const TILES_ADDED = 120;

/**
 * `leads`: the first of a card. Its pair is another tile's too, so stepping passes over it.
 * `others`: the files that could stay if this one is dropped. Without them it has no choices.
 */
function tile(file, pair, { leads = false, picture = preview(file, { loading: "lazy" }), note, others } = {}) {
  const partner = pair && (pair.left.file === file ? pair.right : pair.left).file;
  const button = html(
    `button.tile${leads ? ".leads" : ""}`,
    { type: "button", title: file.path, onclick: () => pair && openPair(pair, button) },
    html("span.thumb", {}, picture, live("span.badges", () => badges(file, partner))),
    html("bdi.name", {}, file.name),
    html("span.facts", {}, measures(file)),
    html("span.role", {}, !leads && pair?.link.relation !== "object" && pair && relationChip(pair), note),
  );
  button.choices = others && choicesFor(file, partner, others);
  // The keys act on the tile, so these take no part in the order of tabs and hand the focus on.
  const attributes = { tabindex: -1, onfocus: () => button.focus({ preventScroll: true }) };
  const choice = ([word, key]) =>
    toggle(`choice.${word}`, capital(word), null, ...button.choices[word], { ...attributes, title: `Key: ${key}` });
  const cell = html("div.cell", {}, button, others && html("div.choices", {}, Object.entries(CHOICE_KEYS).map(choice)));
  return Object.assign(cell, { focus: () => button.focus() });
}

function card(title, about, items, build) {
  const row = html("div.tiles");
  appendSome(row, items, build, TILES_SHOWN, TILES_ADDED);
  const node = html("article.card", {}, html("header", {}, html("h3", {}, title), about), row);
  node.style.setProperty("--tiles", row.childElementCount);
  return node;
}

function groupCard(group, { words, relations }) {
  const [lead, ...rest] = group.files;
  // In a group too large to show at once, what the filter asks for must not be among the hidden.
  const asked = (file) => matches(file, words) && (!relations.size || relations.has(file.link?.relation));
  if (rest.length > TILES_SHOWN) rest.sort((a, b) => asked(b) - asked(a));
  const build = (file) => {
    const title = file.rival ? staying(file) : file.why;
    const note = title && html("span.why", { title }, file.merits || file.why);
    if (file === lead) return tile(file, file.link && pairFrom(file, file.link), { leads: true, note, others: group.files });
    return tile(file, file.link && pairTo(file, file.link), { note, others: group.files });
  };
  const about = [
    html("span.grow", {}, joined(counted(group.files.length, "file"), group.changed && !data.allChanged && "new or grown")),
    group.frees && html("span.frees", {}, `frees ${byteSize(group.frees)}`),
    toggle("choice.reviewed", "Reviewed", null, () => markReviewed(group), () => isReviewed(group), { title: "Key: r" }),
  ];
  return Object.assign(card(`Group ${group.id}`, about, [lead, ...rest], build), { group });
}

function linkCard({ link }) {
  const pair = pairFrom(link.a, link);
  const home = (file) => (file.group ? `group ${file.group}` : "no group");
  const build = (file) => tile(file, pair, { leads: file === link.a, others: [link.a, link.b] });
  return card("Link", html("span", {}, `${home(link.a)} and ${home(link.b)}`), [link.a, link.b], build);
}

function cutOut({ file, box }) {
  if (!file.preview) return preview(file);
  const [x, y, width, height] = padded(box, 0.12, file);
  const whole = { href: file.preview, width: file.width, height: file.height, preserveAspectRatio: "none" };
  const window = svg("svg", { x, y, width, height, viewBox: [x, y, width, height].join(" ") }, svg("image", whole));
  return svg("svg", { viewBox: [x, y, width, height].join(" "), "aria-hidden": true }, window);
}

function objectCard(thing) {
  const { places, count } = thing;
  const build = (place) => {
    const leads = place === places[0];
    const right = leads ? (places[1] ?? place) : place;
    const pair = { link: { relation: "object" }, forward: true, left: places[0], right };
    return tile(place.file, pair, { leads, picture: cutOut(place) });
  };
  const about = joined(counted(count, "place"), count > places.length && "objects.csv has them all");
  return card(`Object ${thing.name}`, html("span", {}, about), places, build);
}

function skippedRow({ path, reason }) {
  return html("p.skipped", {}, html("bdi", {}, path), html("span", {}, reason));
}
