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

const files = records(data.files);
const links = records(data.links);
const groups = records(data.groups);
const skipped = records(data.skipped);
const objects = data.objects;
const pictureLinks = data.pictures.map(() => []);

for (const file of files) {
  const name = data.pictures[file.picture];
  file.preview = name && `pictures/${name}`;
  file.folder = data.folders[file.folder];
  file.path = `${file.folder}/${file.name}`;
  file.keeper = files[file.keeper];
  file.rival = files[file.rival];
  file.link = links[file.link];
  file.twins = [];
  data.traits.forEach((trait, bit) => (file[trait] = Boolean((file.traits >> bit) & 1)));
}
for (const link of links) {
  const [a, b] = [(link.a = files[link.a]), (link.b = files[link.b])];
  if (a.picture === b.picture) [a, b].forEach((file) => file.twins.push(link));
  else [a, b].forEach((file) => pictureLinks[file.picture].push(link));
}
for (const file of files) if (file.keeper) file.keeper.kept = true;

// After a first run every group is new, which is not worth saying.
const changed = new Set(data.changed.length < groups.length ? data.changed : []);
for (const group of groups) {
  group.files = group.files.map((i) => files[i]);
  group.bytes = group.files.reduce((sum, file) => sum + file.bytes, 0);
}
for (const thing of objects) {
  thing.places = thing.places.map(([i, box]) => ({ file: files[i], box }));
  thing.files = thing.places.map((place) => place.file);
}
const otherLinks = links
  .filter(({ a, b }) => !a.group || a.group !== b.group)
  .map((link) => ({ link, files: [link.a, link.b], relations: [link.relation] }));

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
const linksOf = (file) => pictureLinks[file.picture].concat(file.twins);

function matches(file, words) {
  file.key ??= searchable(file.path);
  return words.every((word) => file.key.includes(word));
}

function fileUrl(file) {
  return `file://${file.quoted || file.path.split("/").map(encodeURIComponent).join("/")}`;
}
