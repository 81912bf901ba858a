// The state of a review: the user's changes over the decisions that the page came with.
// A row is { word, a, b, further }, and each of its ends is { name, digest, path }.

const STORAGE = `pmh-review-${data.review.key}`;
const STEPS_KEPT = 200;

/** A file has one keep or drop, and a pair one apart, whichever file comes first. */
const keyOf = (word, a, b) => JSON.stringify(word === "apart" ? [word, ...[a, b].sort()] : [word, a]);
const rowKey = (row) => keyOf(row.word, row.a.path, row.b.path);
const endOf = (file) => ({ name: file.exact, digest: file.digest, path: file.exact });
const NO_END = { name: "", digest: "", path: "" };

const earlier = new Map(data.review.rows.filter((row) => !row.problem).map((row) => [rowKey(row), row]));
// `changes` has a row, or null for one taken back. `seen` has a mark for each reviewed picture.
// `saved` has the changes as they were last saved, and `steps` what undo puts back.
let review;
let inForce, inPlaceOf; // the rows by their keys; the paths that stay for a dropped file
let isStored = true;

function loadReview() {
  review = { base: data.review.base, changes: {}, seen: {}, saved: {}, steps: [] };
  try {
    Object.assign(review, JSON.parse(localStorage.getItem(STORAGE)));
  } catch {
    isStored = false;
  }
  if (review.base !== data.review.base) {
    // A run has read other decisions. What was saved is the file's business now, and the rest stays.
    const kept = unsavedKeys().map((key) => [key, review.changes[key] ?? null]).filter(([key, row]) => row || earlier.has(key));
    Object.assign(review, { base: data.review.base, changes: Object.fromEntries(kept), saved: {}, steps: [] });
  }
  takeStock();
}

const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

function takeStock() {
  inForce = new Map([...earlier, ...Object.entries(review.changes)]);
  for (const [key, row] of inForce) if (!row) inForce.delete(key);
  inPlaceOf = new Set(drops().map((row) => row.b.path));
}

function storeReview() {
  takeStock();
  try {
    localStorage.setItem(STORAGE, JSON.stringify(review));
  } catch {
    isStored = false;
  }
}

/** Each edit is [part, key, value], where the part is "changes" or "seen". Returns their reverse. */
function applied(edits) {
  const reverse = edits.map(([part, key, value]) => {
    const old = [part, key, ...(key in review[part] ? [review[part][key]] : [])];
    if (value === undefined) delete review[part][key];
    else review[part][key] = value;
    return old;
  });
  return reverse.reverse();
}

function step(said, edits) {
  review.steps = [...review.steps.slice(1 - STEPS_KEPT), { said, edits: applied(edits) }];
  storeReview();
  return said;
}

function undoStep() {
  const last = review.steps.pop();
  if (!last) return "Nothing to undo.";
  applied(last.edits);
  storeReview();
  return `Undone: ${last.said}`;
}

const put = (row) => ["changes", rowKey(row), { further: [], ...row }];
const isEarlier = (key) => data.review.rows.some((row) => rowKey(row) === key);
const takeBack = (row) => ["changes", rowKey(row), ...(isEarlier(rowKey(row)) ? [null] : [])];
const takeBackAll = (...rows) => rows.filter(Boolean).map(takeBack);

const drops = () => [...inForce.values()].filter((row) => row.word === "drop");
const chosen = (word, file, other) => inForce.get(keyOf(word, file.exact, other?.exact));

/** All rows of the file to save: the earlier ones in their order, then the new ones. */
function allRows() {
  const added = new Map(Object.entries(review.changes));
  const rows = data.review.rows.map((row) => {
    const key = rowKey(row);
    if (!(key in review.changes)) return row;
    const changed = added.get(key);
    added.delete(key);
    return changed && { ...changed, further: row.further };
  });
  return [...rows, ...added.values()].filter(Boolean);
}

const unsavedKeys = () =>
  Object.keys({ ...review.changes, ...review.saved }).filter((key) => !same(review.changes[key], review.saved[key]));

const markKey = (file) => file.digest.slice(0, 12);

/** It was marked as a whole, and has gained nothing since. Its id may have changed. */
function isReviewed({ files }) {
  const mark = review.seen[markKey(files[0])];
  return Boolean(mark) && files.length <= mark[1] && files.every((file) => same(review.seen[markKey(file)], mark));
}

loadReview();
