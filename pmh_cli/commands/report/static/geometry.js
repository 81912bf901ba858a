// Homographies (nine numbers, row by row) and polygons. Here a pixel's corner is at whole
// coordinates, as in CSS; in links.csv its centre is.

function multiply(...matrices) {
  return matrices.reduce((m, n) =>
    m.map((_, i) => {
      const [row, column] = [i - (i % 3), i % 3];
      return m[row] * n[column] + m[row + 1] * n[column + 3] + m[row + 2] * n[column + 6];
    }),
  );
}

function invert([a, b, c, d, e, f, g, h, i]) {
  const adjugate = [
    [e * i - f * h, c * h - b * i, b * f - c * e],
    [f * g - d * i, a * i - c * g, c * d - a * f],
    [d * h - e * g, b * g - a * h, a * e - b * d],
  ].flat();
  const determinant = a * adjugate[0] + b * adjugate[3] + c * adjugate[6];
  return adjugate.map((value) => value / determinant);
}

const shift = (x, y) => [1, 0, x, 0, 1, y, 0, 0, 1];
const scaling = (x, y = x) => [x, 0, 0, 0, y, 0, 0, 0, 1];
const frameOf = (file) => [0, 0, file.width, file.height];
const centreOf = ([x, y, w, h]) => [x + w / 2, y + h / 2];
const cornersOf = ([x, y, w, h]) => [[x, y], [x + w, y], [x + w, y + h], [x, y + h]];
const depth = (m, [x, y]) => m[6] * x + m[7] * y + m[8];

function project(m, [x, y]) {
  const w = depth(m, [x, y]);
  return [(m[0] * x + m[1] * y + m[2]) / w, (m[3] * x + m[4] * y + m[5]) / w];
}

function areaOf(polygon) {
  const twice = polygon.reduce((sum, [x, y], i) => {
    const [u, v] = polygon[(i + 1) % polygon.length];
    return sum + x * v - u * y;
  }, 0);
  return Math.abs(twice) / 2;
}

/** From the pair's left picture to its right one, or null if that is not known. */
function mapping({ link, forward, left, right }) {
  let m = link.homography;
  if (!m && link.relation === "identical") m = shift(0, 0);
  if (!m) return null;
  m = multiply(shift(0.5, 0.5), m, shift(-0.5, -0.5));
  // Browsers draw only where the depth is positive, and a homography's sign is arbitrary.
  const first = forward ? left : right;
  const w = depth(m, centreOf(first.box ?? frameOf(first.file)));
  m = m.map((value) => value / w);
  const inverse = invert(m);
  return inverse.every(Number.isFinite) ? (forward ? m : inverse) : null;
}

/** The part of `box` that `m` takes into `target`. Each of the target's sides is a half-plane. */
function clipped(box, m, [x, y, w, h]) {
  let polygon = cornersOf(box);
  for (const [row, edge, sign] of [[0, x, 1], [0, x + w, -1], [3, y, 1], [3, y + h, -1]]) {
    const inside = (p) => sign * (m[row] * p[0] + m[row + 1] * p[1] + m[row + 2] - edge * depth(m, p));
    polygon = polygon.flatMap((p, i, all) => {
      const q = all[(i + 1) % all.length];
      const [s, t] = [inside(p), inside(q)];
      const crossing = s * t < 0 ? [p.map((v, k) => v + ((q[k] - v) * s) / (s - t))] : [];
      return s >= 0 ? [p, ...crossing] : crossing;
    });
  }
  return polygon;
}

/** The shared region in the pair's left picture, or null if that is not known. */
function outline(pair) {
  const m = mapping(pair);
  if (!m) return pair.left.box && cornersOf(pair.left.box);
  const [here, there] = [pair.left, pair.right].map((side) => side.box ?? frameOf(side.file));
  const polygon = clipped(here, m, there);
  return polygon.length > 2 ? polygon : cornersOf(here);
}

const swapped = (pair) => ({ ...pair, forward: !pair.forward, left: pair.right, right: pair.left });

/** The box with a margin, a share of its longer side, kept inside the picture. */
function padded([x, y, w, h], share, file) {
  const margin = share * Math.max(w, h);
  const [left, top] = [Math.max(0, x - margin), Math.max(0, y - margin)];
  const right = Math.min(file.width, x + w + margin);
  const bottom = Math.min(file.height, y + h + margin);
  return right > left && bottom > top ? [left, top, right - left, bottom - top] : frameOf(file);
}

function matrix3d([a, b, c, d, e, f, g, h, i]) {
  return `matrix3d(${[a, d, 0, g, b, e, 0, h, 0, 0, 1, 0, c, f, 0, i]})`;
}
