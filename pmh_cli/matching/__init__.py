"""From two pictures to a verdict. `pair.match_pair` takes these steps:

1. Match their features, and fit a homography to them: `feature_matches`, with `ransac`.
2. Lay one picture over the other, and see where the pixels agree: `match`, with `pixel_agreement`
   and `shared_region`.
3. Weigh whether that is chance, a detail or the picture: `model`, over the numbers from `measures`,
   `fine_detail` and `small_matches`.
4. Name the relation, and which picture is the source: `relation`.
5. If they seem to be one whole picture, check that nothing differs: `whole_pair` and `duplicates/`.
6. If they show print, compare it letter by letter: `reading`, with `ink`.

`picture` is what all steps work on. Callers use `screen` to choose the pairs that are worth these
steps, and `finer_features` to try a pair again.
"""
