"""The training and validation data that a recipe names."""

import itertools
import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..data import Degradation, Pair, PairingError, check_sizes, find_pairs, pair_folders, read_manifest
from ..data.alignment import warn_of_shifts
from ..data.crops import Cropper, image_cache
from ..data.data_range import by_plane, reader_for
from ..data.degradations import scale_of
from ..data.hf_datasets import DatasetPairs
from ..data.noisy_pairs import has_noisy_targets
from ..data.pairing import NoPairsError, classes_of, clean_images, one_split
from ..data.sources import ListedSource, Source, tolerated_among
from ..data.streams import StreamedSource
from ..hub.locations import download, resolve_model
from ..images.measured import Reader, check_range
from .config.arguments import DataArguments, Recipe, read_range


def make_cropper(
    data: DataArguments,
    channels: int,
    with_scenes: bool = False,
    cache: Any = None,
    scale: int = 1,
    reader: Reader | None = None,
    classes: Sequence[str] = (),
) -> Cropper:
    if data.resolution % scale:
        raise ValueError(f"--resolution is the clean crop's side, so it must be a multiple of the scale, {scale}.")
    if scale > 1 and (data.background_dir or data.unconditional):
        raise ValueError("--background_dir and --unconditional cannot train a model that enlarges.")
    if data.unconditional and (data.degradation or data.clean_variation):
        raise ValueError("--unconditional starts from Gaussian noise; leave out --degradation and --clean_variation.")
    if list(data.scale_range) != [1, 1] and not (data.degradation or data.background_dir):
        raise ValueError("--scale_range scales clean images before they are degraded, so it needs --degradation.")
    if data.clean_variation and not data.degradation:
        raise ValueError("--clean_variation changes clean images before they are degraded, so it needs --degradation.")
    if data.shared_degradation and (scale > 1 or not data.degradation):
        raise ValueError("--shared_degradation follows a --degradation that keeps the size.")
    if data.unconditional and data.background_dir:
        raise ValueError("--background_dir needs pairs; leave out --unconditional.")
    backgrounds = one_split(clean_images(data.background_dir), data.background_dir) if data.background_dir else []
    reader = reader or _photo_reader(data)
    check_sizes(backgrounds, reader=reader)
    degradations = [Degradation.parse(text) for text in data.degradation]
    return Cropper(
        data.resolution,
        channels,
        degradations,
        data.degradation_probability,
        data.random_flip,
        resize_first=data.unconditional,
        size_mismatch=data.size_mismatch,
        scale_range=data.scale_range,
        backgrounds=backgrounds,
        channel_shuffle_probability=data.channel_shuffle_probability,
        aligned_crop_probability=data.aligned_crop_probability,
        cache=image_cache() if cache is None else cache,
        clean_variations=[Degradation.parse(text) for text in data.clean_variation],
        crop_candidates=data.crop_candidates,
        scene_size=data.scene_size if with_scenes else None,
        scale=scale,
        random_rotation=data.random_rotation,
        reader=reader,
        shared_degradations=[Degradation.parse(text) for text in data.shared_degradation],
        classes=classes if data.class_conditional else (),
    )


def _photo_reader(data: DataArguments) -> Reader:
    return Reader(int(data.max_megapixels * 1e6), axes=data.axes)


class SourceFinder:
    """Finds and checks a run's data. A folder that several sources or stages name is searched only once."""

    def __init__(self, is_thorough: bool = True, token: str | None = None) -> None:
        self._is_thorough, self._token = is_thorough, token
        self._found: dict[tuple[Any, ...], Source] = {}
        self.reader: Reader | None = None

    def survey(self, recipe: Recipe, checkpoint: Path | None = None) -> None:
        """Settles `reader` from the first training files. A model that is fine-tuned keeps its range unless told."""
        data, words = (recipe.stages or [recipe])[0].weighted_data()[0].data, recipe.data.data_range
        bounds = read_range(words) if words else None
        # A resumed run keeps the range that auto found, since its weights have learned that one.
        if not bounds and (base := checkpoint or (not words and recipe.model.pretrained_model_name_or_path)):
            folder = download(resolve_model(base), ["model_index.json"], {"token": recipe.run.hub_token})
            saved = json.loads((folder / "model_index.json").read_text("utf-8")).get("data_range")
            bounds = check_range(saved) if saved else None
            if checkpoint and not saved:  # It was begun on these files as photos.
                return
        self.reader = replace(_photo_reader(data), data_range=bounds)
        if not data.dataset_name or words:
            self.reader = reader_for(self._training_pairs(data), self.reader, bool(words) and not bounds)
        if self.reader.data_range and (data.unconditional or recipe.model.tone_curve or recipe.model.grayscale):
            raise ValueError("Measured data goes with no --unconditional, --tone_curve or --grayscale.")

    def __call__(self, data: DataArguments) -> Source:
        places = data.train_data_dir, data.train_lq_dir, data.train_gt_dir, data.train_manifest, data.dataset_name
        is_folder = places[0] and not any(places[1:])
        key = (
            (places[0], data.size_mismatch, data.streaming, bool(data.degradation), data.degradation_probability)
            if is_folder
            else (repr(data),)
        )
        if key not in self._found:
            self._found[key] = self._source(data)
        return self._found[key]

    def classes(self, recipe: Recipe) -> list[str]:
        if not recipe.data.class_conditional:
            return []
        if not recipe.data.unconditional:
            raise ValueError("--class_conditional is for generating, so it needs --unconditional too.")
        sources = [self(source.data) for part in recipe.stages or [recipe] for source in part.weighted_data()]
        sets: list[Any] = [source.pairs for source in sources]
        found = (pairs.classes() if isinstance(pairs, DatasetPairs) else classes_of(pairs) for pairs in sets)
        return list(dict.fromkeys(name for names in found for name in names))

    def has_noisy_targets(self, recipe: Recipe) -> bool:
        """Whether the run ends on pairs of measured data that are two noisy shots of one scene."""
        data = (recipe.stages or [recipe])[-1].weighted_data()[0].data
        if data.degradation or not (self.reader and self.reader.data_range) or self(data).scale != 1:
            return False
        source = self(data)
        pairs = source.pairs if isinstance(source, ListedSource) else [source.first()]
        return has_noisy_targets(pairs, data.size_mismatch, self.reader)

    def scale(self, recipe: Recipe) -> int:
        """Returns the factor that the run teaches, on which all its pairs and degradations must agree."""
        reasons = {recipe.data.scale: "--scale"}
        for data in (source.data for part in recipe.stages or [recipe] for source in part.weighted_data()):
            if data.degradation:
                made = scale_of([Degradation.parse(text) for text in data.degradation])
                reasons.setdefault(made, f"--degradation {' '.join(data.degradation)}")
            if not data.degradation or data.degradation_probability < 1:
                reasons.setdefault(self(data).scale or 1, "the training images")
        scales = {scale: reason for scale, reason in reasons.items() if scale}
        if len(scales) > 1:
            found = " and ".join(f"×{scale} from {reason}" for scale, reason in scales.items())
            raise ValueError(f"A model has one scale, but this run has {found}. bicubic:4 is a degradation of ×4.")
        return next(iter(scales))

    def _source(self, data: DataArguments) -> Source:
        """Finds the training pairs and checks every header, except in a stream. Only one process need be thorough."""
        reader, is_thorough = self.reader or _photo_reader(data), self._is_thorough
        pairs = by_plane(self._training_pairs(data), reader)
        tolerated = tolerated_among(len(pairs))
        checked: Iterable[Pair] = (
            pairs if is_thorough else itertools.islice(pairs, tolerated + 1)
        )  # Enough to tell the scale.
        if data.degradation and data.degradation_probability == 1:  # Only the clean halves are used.
            checked = (pair._replace(degraded=None) for pair in checked)
        scale = check_sizes(checked, data.size_mismatch, data.scale, reader, tolerated)
        if is_thorough and not data.unconditional and (not data.degradation or data.degradation_probability < 1):
            warn_of_shifts(pairs, data.size_mismatch, scale or 1, reader)
        if not data.streaming:
            return ListedSource(pairs, scale)
        return StreamedSource(self._dataset(data, data.dataset_split, streaming=True), scale)

    def _training_pairs(self, data: DataArguments) -> Sequence[Pair]:
        """Returns the training pairs, or for a stream only its first."""
        named = [data.train_data_dir, data.train_lq_dir or data.train_gt_dir, data.train_manifest, data.dataset_name]
        is_builder_with_folder = data.dataset_name in ("imagefolder", "parquet") and data.train_data_dir
        if sum(map(bool, named)) - bool(is_builder_with_folder) != 1:
            raise ValueError(
                "Name the training data once: --train_data_dir, --train_lq_dir with --train_gt_dir, --train_manifest "
                "or --dataset_name."
            )
        if data.streaming:
            if not data.dataset_name:
                raise ValueError("--streaming needs --dataset_name.")
            return [StreamedSource(self._dataset(data, data.dataset_split, streaming=True)).first()]
        if data.dataset_name:
            return self._dataset(data, data.dataset_split)
        return _local(data, "train", data.train_data_dir, data.train_lq_dir, data.train_gt_dir, data.train_manifest)

    def validation_pairs(self, data: DataArguments, scale: int = 1) -> Sequence[Pair]:
        if data.validation_split:
            if not data.dataset_name:
                raise ValueError("--validation_split needs --dataset_name.")
            pairs: Sequence[Pair] = self._dataset(data, data.validation_split)
        else:
            folders = data.validation_data_dir, data.validation_lq_dir, data.validation_gt_dir
            pairs = _local(data, "validation", *folders, data.validation_manifest)
        if pairs and data.unconditional:
            raise ValueError("--unconditional takes no validation data; it logs samples instead.")
        reader = self.reader or _photo_reader(data)
        pairs = by_plane(pairs, reader)
        try:
            check_sizes(pairs, data.size_mismatch, scale, reader)
        except PairingError:
            if not data.degradation:
                raise
            pairs = [pair._replace(degraded=None) for pair in pairs]  # Pairs of another scale still have clean halves.
            check_sizes(pairs, reader=reader)
        return pairs

    def _dataset(self, data: DataArguments, split: str, streaming: bool = False) -> DatasetPairs:
        return DatasetPairs(
            str(data.dataset_name),
            data.dataset_config_name,
            split,
            data.degraded_column,
            data.clean_column,
            clean_only=bool(data.degradation or data.unconditional),
            streaming=streaming,
            data_dir=data.train_data_dir,
            cache_dir=data.cache_dir,
            label_column=data.label_column if data.class_conditional else None,
            token=self._token,
        )


def _local(
    data: DataArguments, role: str, folder: str | None, lq: str | None, gt: str | None, manifest: str | None
) -> list[Pair]:
    if lq or gt:
        if not (lq and gt):
            raise ValueError(f"--{role}_lq_dir and --{role}_gt_dir go together.")
        return one_split(pair_folders(lq, gt), lq) if role == "train" else pair_folders(lq, gt)
    if manifest:
        if bool(data.degraded_column) != bool(data.clean_column):
            raise ValueError("--degraded_column and --clean_column go together.")
        columns = (data.degraded_column, data.clean_column) if data.degraded_column and data.clean_column else None
        return read_manifest(manifest, columns, data.manifest_encoding)
    if not folder:
        return []
    try:
        return find_pairs(folder)
    except NoPairsError:
        if not (data.degradation or data.unconditional):
            raise
    return one_split(clean_images(folder), folder) if role == "train" else clean_images(folder)
