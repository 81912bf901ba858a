// How figures and relations are put.

const number = (value) => value.toLocaleString("en");
const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
const percent = (share) => (share < 0.005 ? "under 1%" : `${Math.round(100 * share)}%`);
const joined = (...parts) => parts.filter(Boolean).join(" · ");

/** Control characters, direction overrides and odd bytes in an exact name, as escapes. */
function escaped(exact) {
  const code = (sign) => sign.codePointAt(0) - (/[\udc80-\udcff]/u.test(sign) ? 0xdc00 : 0);
  return exact.replace(/\p{C}/gu, (sign) => `\\${code(sign) < 256 ? "x" : "u"}${code(sign).toString(16).padStart(2, "0")}`);
}

function byteSize(size) {
  if (size < 1000) return counted(size, "byte");
  const power = Math.min(4, Math.floor(Math.log10(size) / 3));
  return `${(size / 1000 ** power).toFixed(1)} ${["kB", "MB", "GB", "TB"][power - 1]}`;
}

const measures = (file) => joined(file.width && `${file.width}×${file.height}`, byteSize(file.bytes));

function facts(file) {
  return joined(
    file.bits !== 8 && `${file.bits}-bit`,
    file.alpha && "transparent",
    file.camera && "camera data",
    file.sealed && "frames, bands or RAW data not compared",
    file.group ? `group ${file.group}` : "in no group",
  );
}

/** A chip that says what the pair's right picture is to its left one. */
function relationChip({ link, forward, left }) {
  const label = link.relation === "contains" && forward ? "part" : link.relation;
  const title = `Compared with ${left.file.name}`;
  return html(`span.chip.${link.relation}`, { title }, link.mirrored ? `${label}, mirrored` : label);
}

const staying = (file) => `It ${file.merits}. ${file.rival.name} ${file.rivalMerits}.`;

/** What speaks for A and for B, if they are duplicates and both stay. */
function merits({ left, right }) {
  if (left.file.rival === right.file) return [left.file.merits, left.file.rivalMerits];
  return right.file.rival === left.file && [right.file.rivalMerits, right.file.merits];
}

function badges(file, partner) {
  const isOpen = !chosen("keep", file) && !chosen("drop", file);
  const isKeeper = file.kept || inPlaceOf.has(file.exact);
  return [
    ...decisionBadges(file, partner),
    isOpen && isKeeper && html("span.badge.keep", { title: file.why }, "Keep"),
    isOpen && !isKeeper && file.rival && html("span.badge.keep", { title: staying(file) }, "Stays"),
    canGo(file) && html("span.badge.go", { title: `Duplicate of ${file.keeper.path}` }, "Can go"),
    file.reference && html("span.badge", {}, "Reference"),
    file.truncated && html("span.badge.go", {}, "Truncated"),
  ];
}

function verdict({ link, forward, left, right }) {
  const [outer, inner] = forward ? "AB" : "BA";
  const sentence = {
    identical: "A and B are identical",
    duplicate: "A and B are the same picture",
    edited: "The same frame, with something changed",
    contains: `${inner} lies inside ${outer}, which shows more`,
    overlap: "A and B share a large region",
    detail: "A and B share only a detail",
    unverified: "The sketches of A and B collide; nothing else was checked",
    object: "A and B show the same object",
  }[link.relation];
  if (merits({ left, right })) return `${sentence}, but both stay`;
  if (right.file.keeper === left.file && canGo(right.file)) return `${sentence}, so B can go`;
  return left.file.keeper === right.file && canGo(left.file) ? `${sentence}, so A can go` : sentence;
}

function evidence({ link, left, right }) {
  const kept = [left, right].find(({ file }) => file.why && [left.file.keeper, right.file.keeper].includes(file));
  const both = merits({ left, right });
  if (both) return joined(`A ${both[0]}`, `B ${both[1]}`);
  return joined(
    left.cover && `Shared: ${percent(left.cover)} of A, ${percent(right.cover)} of B`,
    link.inliers && counted(link.inliers, "matching feature"),
    link.mirrored && "mirrored",
    kept && `${kept === left ? "A" : "B"} is kept: ${(kept === left ? right : left).file.rivalMerits || kept.file.why}`,
  );
}
