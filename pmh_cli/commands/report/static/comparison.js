// The two files of a pair side by side, with what differs marked, and the choices for each.

const two = (value) => String(value).padStart(2, "0");

function localTime(seconds) {
  const time = new Date(1000 * seconds);
  const day = [time.getFullYear(), two(time.getMonth() + 1), two(time.getDate())].join("-");
  return `${day} ${[time.getHours(), time.getMinutes(), time.getSeconds()].map(two).join(":")}`;
}

/** `IMG_1.xmp` and `IMG_2.xmp` are the same kind of companion. */
const companionKinds = (file) => file.companions.map((name) => name.split(".").at(-1).toLowerCase()).sort().join();

// A label, what to show of a file, and what to compare if that is something else.
const COMPARED = [
  ["Pixels", (file) => file.width && `${file.width}×${file.height}`],
  ["Size", (file) => byteSize(file.bytes), (file) => file.bytes],
  ["Taken", (file) => file.taken],
  ["Modified", (file) => !file.packed && localTime(file.modified)],
  ["Position", (file) => file.position && "recorded", (file) => file.position],
  ["Folder", (file) => file.folder || "/"],
  ["Companions", (file) => file.companions.join(", "), companionKinds],
  ["Also holds", (file) => file.holds],
];

function drawComparison({ link, left, right }) {
  const files = [left.file, right.file];
  const row = ([label, shown, value = shown]) => {
    const differs = (value(files[0]) || "") !== (value(files[1]) || "");
    const cell = (file) => html("td", {}, html(differs ? "mark" : "span", {}, html("bdi", {}, shown(file) || "none")));
    return html(differs ? "tr.differs" : "tr", {}, html("th", { scope: "row" }, label), files.map(cell));
  };
  $("compared").replaceChildren(...COMPARED.map(row));

  const [a, b] = [choicesFor(files[0], files[1], [files[1]]), choicesFor(files[1], files[0], [files[0]])];
  const button = (word, label, key, choices) => toggle(`choice.${word}`, label, key, ...choices[word]);
  const both = (word) => [button(word, `${capital(word)} A`, `⇧${CHOICE_KEYS[word]}`, a), button(word, `${capital(word)} B`, CHOICE_KEYS[word], b)];
  const buttons = [...both("keep"), ...both("drop"), button("apart", "A and B are apart", CHOICE_KEYS.apart, b)];
  viewer.choices = link.relation === "object" ? null : { a, b };
  $("pair-choices").replaceChildren(...(viewer.choices ? buttons : []));
}
