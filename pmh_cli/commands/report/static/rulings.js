// What keep, drop, apart and reviewed do. Each is a toggle, and returns a sentence for the user.
// None leaves two rows that contradict each other.

const nameOf = ({ path }) => escaped(path.slice(path.lastIndexOf("/") + 1));

function keep(file) {
  const row = chosen("keep", file);
  if (row) return step(`${file.name} is no longer kept.`, [takeBack(row)]);
  const edits = [...takeBackAll(chosen("drop", file)), put({ word: "keep", a: endOf(file), b: NO_END })];
  return step(`Keep ${file.name}.`, edits);
}

/** Why pmh would not move this file, if anything is known. */
function protection(file) {
  if (file.packed) return "lies in a container or a bucket";
  return file.reference ? "is a reference" : file.fixed;
}

/** The first of the `others` that can stay does so. */
function drop(file, others) {
  const row = chosen("drop", file);
  if (row) return step(`${file.name} is no longer dropped.`, [takeBack(row)]);
  if (protection(file)) return `${file.name} ${protection(file)}, so it cannot be dropped.`;
  const able = others.filter((other) => other !== file && !other.packed);
  const rank = (other) => 2 * Boolean(chosen("apart", file, other)) + Boolean(chosen("drop", other));
  const other = able.sort((x, y) => rank(x) - rank(y))[0];
  if (!other) return `No file could stay in place of ${file.name}.`;
  const onward = chosen("drop", other)?.b;
  const stays = onward && onward.path !== file.exact ? onward : endOf(other);
  const isApart = (end) => inForce.get(keyOf("apart", end.path, stays.path));
  // What was to go for this file now goes for the one that stays.
  const followers = drops().filter(({ b }) => b.path === file.exact);
  const edits = [
    ...takeBackAll(chosen("keep", file), isApart(endOf(file))),
    ...followers.map((one) => (one.a.path === stays.path || isApart(one.a) ? takeBack(one) : put({ ...one, b: stays }))),
    put({ word: "drop", a: endOf(file), b: stays }),
  ];
  return step(`Drop ${file.name}, while ${nameOf(stays)} stays.`, edits);
}

function apart(file, other) {
  if (!other) return `${file.name} has no match to be apart from.`;
  const row = chosen("apart", file, other);
  if (row) return step(`${file.name} and ${other.name} are no longer apart.`, [takeBack(row)]);
  const between = [chosen("drop", file), chosen("drop", other)].filter((one) => [file.exact, other.exact].includes(one?.b.path));
  const edits = [...takeBackAll(...between), put({ word: "apart", a: endOf(file), b: endOf(other) })];
  return step(`${file.name} and ${other.name} are unrelated.`, edits);
}

function markReviewed(group) {
  const mark = isReviewed(group) ? [] : [[markKey(group.files[0]), group.files.length]];
  const said = `Group ${group.id} is ${mark.length ? "" : "not "}reviewed.`;
  return step(said, group.files.map((file) => ["seen", markKey(file), ...mark]));
}

/** Whether prune takes it as a duplicate, as far as the page can tell. */
function canGo(file) {
  const { keeper } = file;
  if (!keeper || earlier.has(keyOf("drop", file.exact))) return false;
  const isHeld = chosen("keep", file) || inPlaceOf.has(file.exact) || chosen("apart", file, keeper);
  return !isHeld && !chosen("drop", file) && !chosen("drop", keeper);
}
