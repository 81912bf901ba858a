// The parts of the data: the pieces of the lists, then their index. Those that are files are loaded
// when they are needed, and forgotten again.

const INDEX = data.parts.length - 1;
const PARTS_HELD = 80;
const held = new Map();
const loading = new Map();

window.pmhPiece = (content) => (document.currentScript.content = content);

function hold(number, content) {
  const older = [...held.keys()].filter((one) => one !== INDEX);
  if (older.length >= PARTS_HELD) held.delete(older[0]);
  held.set(number, number === INDEX ? content : listsOf(content));
  return held.get(number);
}

/** Undefined if it must be loaded first. */
function partAtHand(number) {
  const content = data.parts[number];
  return held.get(number) ?? (typeof content === "string" ? undefined : hold(number, content));
}

async function part(number) {
  if (partAtHand(number)) return partAtHand(number);
  if (!loading.has(number)) {
    const script = html("script", { src: `pieces/${data.parts[number]}` });
    const loaded = new Promise((onload, onerror) => Object.assign(script, { onload, onerror }));
    const done = () => (script.remove(), loading.delete(number));
    loading.set(number, loaded.then(() => hold(number, script.content)).finally(done));
    document.head.append(script);
  }
  return loading.get(number);
}

const itemCount = (tab) => data.bounds[tab].at(-1);

/** The number of the piece that holds this item of a list. */
const pieceOf = (tab, item) => data.bounds[tab].findLastIndex((start) => start <= item);
