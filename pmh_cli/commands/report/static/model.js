// The page's data, with positions resolved into objects.

const data = JSON.parse($("data").textContent);

function records({ columns, rows }) {
  return rows.map((row) => {
    const record = {};
    columns.forEach((column, i) => (record[column] = row[i]));
    return record;
  });
}

const searchable = (text) => text.normalize().toLowerCase();

/** The items of each list that one piece holds. */
function listsOf(piece) {
  const [files, links, groups] = [piece.files, piece.links, piece.groups].map(records);
  const pictureLinks = piece.pictures.map(() => []);
  for (const file of files) {
    const [digest, name, facts] = piece.pictures[file.picture];
    [file.taken, file.position, file.holds] = facts.split("\n");
    file.digest = digest;
    file.preview = name && `pictures/${name}`;
    file.folder = piece.folders[file.folder];
    file.path = `${file.folder}/${file.name}`;
    file.exact ||= file.path;
    file.keeper = files[file.keeper];
    file.rival = files[file.rival];
    file.link = links[file.link];
    file.pictureLinks = pictureLinks[file.picture];
    file.twins = [];
    data.traits.forEach((trait, bit) => (file[trait] = Boolean((file.traits >> bit) & 1)));
  }
  for (const link of links) {
    const [a, b] = [(link.a = files[link.a]), (link.b = files[link.b])];
    for (const file of [a, b]) (a.picture === b.picture ? file.twins : file.pictureLinks).push(link);
  }
  for (const file of files) if (file.keeper) file.keeper.kept = true;

  const changed = new Set(piece.changed);
  for (const group of groups) {
    group.files = group.files.map((i) => files[i]);
    group.changed = changed.has(group.id);
  }
  const objects = (piece.objects ?? []).map((thing) => {
    const places = thing.places.map(([i, box]) => ({ file: files[i], box }));
    return { ...thing, places, files: places.map((place) => place.file) };
  });
  const others = piece.others.map((i) => ({ link: links[i], files: [links[i].a, links[i].b] }));
  return { groups, links: others, objects, skipped: records(piece.skipped) };
}

/** A link as seen from `file`, which is one of its ends or has the same bytes as one. */
function pairFrom(file, link) {
  const forward = link.a === file || (link.b !== file && link.a.picture === file.picture);
  const a = { file: forward ? file : link.a, box: link.boxA, cover: link.coverA };
  const b = { file: forward ? link.b : file, box: link.boxB, cover: link.coverB };
  return { link, forward, left: forward ? a : b, right: forward ? b : a };
}

/** The pair that has `file` on the right. */
const pairTo = (file, link) => pairFrom(link.a === file ? link.b : link.a, link);

/** Every link that leads away from this file's picture. */
const linksOf = (file) => file.pictureLinks.concat(file.twins);

function matches(file, words) {
  file.key ??= searchable(file.path);
  return words.every((word) => file.key.includes(word));
}

function fileUrl(file) {
  const encoded = (part) => (typeof part === "string" ? encodeURIComponent(part) : `%${part[0].toString(16)}`);
  return `file://${bytesOf(file.exact).map(encoded).join("").replaceAll("%2F", "/")}`;
}

/** Runs of text, and between them each byte that is not UTF-8, which Python gives as a surrogate. */
function bytesOf(exact) {
  return exact.split(/([\udc80-\udcff])/u).map((part, i) => (i % 2 ? Uint8Array.of(part.charCodeAt(0)) : part));
}
