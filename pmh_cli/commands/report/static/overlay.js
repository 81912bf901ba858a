// One picture laid over the other. A page opened from disk may not read pixels, so the browser's
// compositor does the work: a projective transform aligns, and a blend mode subtracts.

const LAYER = 1000; // CSS pixels along each side of a picture, before its transform

function layer(file, toStage, blur = 0) {
  const fromLayer = scaling(file.width / LAYER, file.height / LAYER);
  const size = `${LAYER}px`;
  const style = { width: size, height: size, transform: matrix3d(multiply(toStage, fromLayer)) };
  return html("div.layer", { style: blur ? { filter: `blur(${blur}px)` } : {} }, preview(file, { style }));
}

/** Fits the shared region into the well, upright in the picture that it fills more. */
function staging(pair, well) {
  const flip = pair.right.cover > pair.left.cover + 0.02;
  const based = flip ? swapped(pair) : pair;
  const { file, box } = based.left;
  // An edit, such as a caption, may lie outside the region in which the two agree.
  const whole = !box || ["identical", "duplicate", "edited"].includes(pair.link.relation);
  const view = whole ? frameOf(file) : padded(box, 0.08, file);
  const zoom = Math.min(well.clientWidth / view[2], well.clientHeight / view[3]);
  const base = multiply(scaling(zoom), shift(-view[0], -view[1]));
  const m = mapping(based);
  const other = multiply(base, invert(m));
  const common = clipped(whole ? view : box, m, frameOf(based.right.file));
  return {
    style: { width: `${view[2] * zoom}px`, height: `${view[3] * zoom}px` },
    toStage: flip ? [other, base] : [base, other],
    common: common.map((point) => project(base, point)),
  };
}

/** The side of one of the preview's pixels on the stage, near the shared region. */
function grain({ file, box }, toStage) {
  const side = Math.max(1, Math.sqrt((file.width * file.height) / data.previewPixels));
  const pixel = cornersOf([...centreOf(box ?? frameOf(file)), side, side]);
  return Math.sqrt(areaOf(pixel.map((point) => project(toStage, point))));
}

function drawWipe(pair) {
  if (!$("wipe").clientWidth) return;
  const { style, toStage } = staging(pair, $("wipe"));
  const drag = (event) => {
    if (event.buttons !== 1) return;
    const { left, width } = event.currentTarget.getBoundingClientRect();
    moveSlider((100 * (event.clientX - left)) / width);
  };
  const onpointerdown = (event) => {
    event.currentTarget.setPointerCapture(event.pointerId);
    drag(event);
  };
  const layers = [layer(pair.left.file, toStage[0]), layer(pair.right.file, toStage[1])];
  $("wipe").replaceChildren(
    html("div.stage", { style, onpointerdown, onpointermove: drag }, layers, html("div.divider")),
    ...["A", "B"].map((letter) => html("i.letter", {}, letter)),
  );
}

function drawDifference(pair) {
  if (!$("difference").clientWidth) return;
  const { style, toStage, common } = staging(pair, $("difference"));
  const sides = [pair.left, pair.right];
  // Both are blurred to the coarser one's grain, or a mere change of size would glow.
  const grains = sides.map((side, i) => grain(side, toStage[i]));
  const soft = Math.max(1.5, 1.1 * Math.max(...grains));
  const blurs = grains.map((size) => Math.sqrt(soft ** 2 - (0.45 * size) ** 2));
  // Blurring fades a picture's edge, so that is left out.
  const middle = [0, 1].map((k) => common.reduce((sum, p) => sum + p[k], 0) / common.length);
  const inset = (p) => p.map((v, k) => `${v + 3 * soft * Math.sign(middle[k] - v)}px`).join(" ");
  const clipPath = `polygon(${common.map(inset)})`;
  const layers = sides.map(({ file }, i) => layer(file, toStage[i], blurs[i]));
  const glow = html("div.glow", { style: { clipPath } }, layers);
  $("difference").replaceChildren(html("div.stage", { style }, layer(pair.left.file, toStage[0]), glow));
}

function moveSlider(value) {
  $("slider").value = value;
  $("wipe").style.setProperty("--split", `${Math.min(100, Math.max(0, value))}%`);
}

function setSensitivity() {
  const gain = 1.3 * 1.35 ** ($("gain").value - 5);
  const row = [gain, gain, gain, 0, -0.14]; // the offset hides the noise of JPEG
  $("heat-gain").setAttribute("values", Array(4).fill(row).flat().join(" "));
}

$("slider").addEventListener("input", () => moveSlider($("slider").value));
$("gain").addEventListener("input", setSensitivity);
moveSlider(50);
setSensitivity();
