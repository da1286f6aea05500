"""The training and validation data that a recipe names."""

from collections.abc import Sequence
from typing import Any

from ..data import Degradation, Pair, check_sizes, find_pairs, pair_folders, read_manifest
from ..data.crops import Cropper, image_cache
from ..data.degradations import scale_of
from ..data.hf_datasets import DatasetPairs
from ..data.pairing import NoPairsError, clean_images, one_split
from ..data.sources import ListedSource, Source
from .arguments import DataArguments, Recipe


def make_cropper(
    data: DataArguments, channels: int, with_scenes: bool = False, cache: Any = None, scale: int = 1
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
    if data.unconditional and data.background_dir:
        raise ValueError("--background_dir needs pairs; leave out --unconditional.")
    backgrounds = one_split(clean_images(data.background_dir), data.background_dir) if data.background_dir else []
    check_sizes(backgrounds, max_pixels=_max_pixels(data))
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
        max_pixels=_max_pixels(data),
    )


def _max_pixels(data: DataArguments) -> int:
    return int(data.max_megapixels * 1e6)


class SourceFinder:
    """`training_source`, but a folder that several sources or stages name is searched and checked once."""

    def __init__(self) -> None:
        self._found: dict[tuple[Any, ...], Source] = {}

    def __call__(self, data: DataArguments) -> Source:
        places = data.train_data_dir, data.train_lq_dir, data.train_gt_dir, data.train_manifest, data.dataset_name
        is_folder = places[0] and not any(places[1:])
        key = (places[0], data.size_mismatch, data.streaming, bool(data.degradation)) if is_folder else (repr(data),)
        if key not in self._found:
            self._found[key] = training_source(data)
        return self._found[key]

    def scale(self, recipe: Recipe) -> int:
        """The factor that the run teaches, on which all its pairs and degradations must agree."""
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


def training_source(data: DataArguments) -> Source:
    """Finds the training pairs and checks every header, except in a stream."""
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
        stream = _dataset(data, data.dataset_split, streaming=True)
        first = next(stream.from_position(0, 0))
        stream.scale = check_sizes([first], data.size_mismatch, data.scale, _max_pixels(data))
        return stream
    if data.dataset_name:
        pairs: Sequence[Pair] = _dataset(data, data.dataset_split)
    else:
        pairs = _local(data, "train", data.train_data_dir, data.train_lq_dir, data.train_gt_dir, data.train_manifest)
    return ListedSource(pairs, check_sizes(pairs, data.size_mismatch, data.scale, _max_pixels(data)))


def validation_pairs(data: DataArguments, scale: int = 1) -> Sequence[Pair]:
    if data.validation_split:
        if not data.dataset_name:
            raise ValueError("--validation_split needs --dataset_name.")
        pairs: Sequence[Pair] = _dataset(data, data.validation_split)
    else:
        folders = data.validation_data_dir, data.validation_lq_dir, data.validation_gt_dir
        pairs = _local(data, "validation", *folders, data.validation_manifest)
    if pairs and data.unconditional:
        raise ValueError("--unconditional takes no validation data; it logs samples instead.")
    check_sizes(pairs, data.size_mismatch, scale, _max_pixels(data))
    return pairs


def _dataset(data: DataArguments, split: str, streaming: bool = False) -> DatasetPairs:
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
