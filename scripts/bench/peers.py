"""pmh beside pHash, PDQ and DINOv2-small, and beside pHash on 12-megapixel JPEGs.

A peer gets the threshold that finds most at a precision of 0.9 or more, chosen on the labels.
Its time is for its hashes or embeddings alone. DINOv2 needs the extra `bench-dino`.
"""

import importlib.util
import time
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from pmh_cli.base.pairs import REMOVABLE
from pmh_cli.demo.pictures import picture
from scripts import bench, measure

CAMERA_FILES, TILE, TILES = 200, (500, 375), 8


def add_options(parser):
    bench.add_collections(parser)
    parser.add_argument("--photos", type=Path, help="tiles for the mosaics; default: generated")
    parser.add_argument("--only", choices=["collections", "camera"])
    bench.add_run_options(parser)


def run(options, scratch):
    if options.only != "camera":
        collections = options.collections or [bench.generated_collection(scratch)]
        compare_on_collections(collections, scratch, options.run_options)
    if options.only != "collections":
        photos = sorted(options.photos.iterdir()) if options.photos else []
        compare_on_camera_files(photos, scratch)


def compare_on_collections(collections, scratch, run_options):
    rows = []
    for number, collection in enumerate(collections):
        paths, work = sorted((collection / "images").iterdir()), scratch / str(number)
        for name, seconds, score, distances in results(collection, paths, work, run_options):
            recall, rate = pair_recall(collection, paths, distances), len(paths) / seconds
            rows.append((collection.name, name, *score.cells(), f"{recall:.3f}", f"{rate:.0f}"))
    header = ("collection", "tool", "found", "precision", "pair recall at 0.99", "images/s")
    measure.print_table(header, rows)


def compare_on_camera_files(photos, scratch):
    seconds, _ = measure.time_pool(phash, camera_files(scratch / "camera", photos))
    done = measure.pmh_run(scratch / "camera", scratch / "camera-work")
    rows = [
        ("imagehash.phash, reduced decoding", f"{seconds:.1f}"),
        ("pmh run", f"{done.seconds:.1f}"),
    ]
    measure.print_table((f"{CAMERA_FILES} JPEGs of 12 megapixels", "seconds"), rows)
    print({name: done.summary[name] for name in ("seconds", "verified", "groups")})


def phash(path):
    import imagehash

    image = Image.open(path)
    image.draft("L", (64, 64))  # a JPEG is decoded at reduced size, as pmh does it
    return imagehash.phash(image).hash.reshape(1, -1)


def pdq(path):
    import pdqhash

    image = Image.open(path)
    image.draft("RGB", (128, 128))
    return np.array(pdqhash.compute_dihedral(np.asarray(image.convert("RGB")))[0])


def hashed(function, paths):
    """Seconds, and the least Hamming distance over each pair's orientations."""
    seconds, hashes = measure.time_pool(function, paths)
    signs = np.array(hashes, np.float32) * 2 - 1
    alike = np.max([signs[:, 0] @ signs[:, turn].T for turn in range(signs.shape[1])], axis=0)
    return seconds, (signs.shape[2] - np.maximum(alike, alike.T)) / 2


def dino(paths):
    import torch
    from transformers import AutoModel

    model, vectors = AutoModel.from_pretrained("facebook/dinov2-small").eval(), []
    start = time.perf_counter()
    for some in np.array_split(paths, len(paths) // 16 + 1):
        batch = [Image.open(path).convert("RGB").resize((224, 224)) for path in some]
        pixels = (np.array(batch) / 255 - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)
        with torch.inference_mode():
            output = model(torch.tensor(pixels, dtype=torch.float32).permute(0, 3, 1, 2))
        vectors.append(torch.nn.functional.normalize(output.pooler_output).numpy())
    return time.perf_counter() - start, 1 - np.vstack(vectors) @ np.vstack(vectors).T


def best_score(collection, paths, distances):
    a, b = np.triu_indices(len(paths), 1)
    nearest = np.sort(distances[a, b])[: 100 * len(paths)]
    scores = []
    for limit in np.unique(nearest[np.geomspace(1, len(nearest), 300).astype(int) - 1]):
        near = distances[a, b] <= limit
        graph = coo_array((near[near], (a[near], b[near])), shape=distances.shape)
        labels = connected_components(graph, directed=False)[1]
        groups = {path.name: int(label) for path, label in zip(paths, labels, strict=True)}
        scores.append(measure.score(collection, groups))
    return max(scores, key=lambda one: (min(one.precision, 0.9), one.found))


def pair_recall(collection, paths, distances, precision=0.99):
    """The share of true pairs under the widest threshold that keeps this precision."""
    truth = measure.truth_of(collection)
    labels = np.array([truth[path.name]["group"] for path in paths])
    a, b = np.triu_indices(len(paths), 1)
    order = np.argsort(distances[a, b])
    far, right = distances[a, b][order], np.cumsum((labels[a] == labels[b])[order])
    cuts = np.flatnonzero(far < np.r_[far[1:], np.inf])  # a threshold cannot split a tie
    return right[cuts][right[cuts] >= precision * (cuts + 1)].max(initial=0) / right[-1]


def group_distances(work, paths):
    """pmh's answer as distances: two files of a group are as far as the weakest link between."""
    groups, rows = measure.groups_in(work), {path.name: row for row, path in enumerate(paths)}
    direct = np.full((len(paths), len(paths)), 2.0)
    for link in measure.read_rows(work / "links.csv"):
        a, b = Path(link["a"]).name, Path(link["b"]).name
        if groups.get(a, a) == groups.get(b, b):
            far = 0 if link["relation"] in REMOVABLE else 1 / (1 + int(link["inliers"]))
            direct[rows[a], rows[b]] = direct[rows[b], rows[a]] = far
    chained = squareform(cophenet(linkage(squareform(direct, checks=False))))
    return np.where(chained < 2, chained, np.inf)


def results(collection, paths, work, run_options):
    """For each tool: its name, its seconds, its score and its distances."""
    done = measure.pmh_run(collection / "images", work, *run_options)
    score = measure.score(collection, measure.groups_in(work))
    yield "pmh", done.seconds, score, group_distances(work, paths)
    peers = {"pHash": partial(hashed, phash), "PDQ": partial(hashed, pdq)}
    if importlib.util.find_spec("transformers"):
        peers["DINOv2-small"] = dino
    for name, peer in peers.items():
        seconds, distances = peer(paths)
        yield name, seconds, best_score(collection, paths, distances), distances


def camera_files(folder, photos):
    """Mosaics of 64 tiles drawn at random."""
    rng = np.random.default_rng(1)
    tiles = [Image.open(path).convert("RGB") for path in photos]
    tiles = tiles or [picture(seed) for seed in range(900)]
    folder.mkdir()
    for number in range(CAMERA_FILES):
        mosaic = Image.new("RGB", (TILE[0] * TILES, TILE[1] * TILES))
        for place, tile in enumerate(rng.choice(len(tiles), TILES**2, replace=False)):
            corner = (place % TILES * TILE[0], place // TILES * TILE[1])
            mosaic.paste(tiles[tile].resize(TILE, Image.Resampling.BILINEAR), corner)
        mosaic.save(folder / f"{number}.jpg", quality=90)
    return sorted(folder.iterdir())
