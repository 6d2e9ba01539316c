"""Reads folders of images, and their labels in COCO, YOLO or Pascal VOC format."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from yaml import YAMLError

from mlsf_core.errors import InputError, require_extra
from mlsf_core.files import read_text, require_folder
from mlsf_core.types import Detection
from mlsf_tools.training.labelling.classes import UNSURE, describe_mapping, join_riders, map_classes

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp")
_IMAGE_FOLDERS = ("images", "JPEGImages")
_LABEL_FOLDERS = ("labels", "Annotations", "annotations", ".")


@dataclass(frozen=True)
class ImageSet:
    labels: dict[Path, list[Detection]]
    """Each image's objects, in the detector's classes."""
    description: str
    """One line on where the labels come from and what became of their classes."""
    teacher: str
    """The model that made the labels if `mlsf label` wrote them, and otherwise empty."""


def image_files(folder: Path) -> list[Path]:
    """The images in a folder, or in its `images` folder."""
    files = sorted(_image_folder(require_folder(folder)).iterdir())
    images = [f for f in files if f.suffix.lower() in SUFFIXES and not f.name.startswith(".")]
    if not images:
        raise InputError(f"{folder}: holds no images")
    return images


def result_names(images: Iterable[Path]) -> dict[Path, str]:
    """The name of each image's result file: a.txt for a.png, or a.png.txt if a.jpg exists too."""
    stems = {image: image.stem for image in images}
    counts = Counter(stems.values())
    return {i: f"{stem if counts[stem] == 1 else i.name}.txt" for i, stem in stems.items()}


def read_image_set(folder: Path) -> ImageSet | None:
    """Returns None if the folder has no labels in a known format."""
    if (found := _find_labels(require_folder(folder))) is None:
        return None
    kind, paths = found
    require_extra("supervision", "evaluate")
    from supervision import DetectionDataset

    readers = {
        "COCO": DetectionDataset.from_coco,
        "YOLO": DetectionDataset.from_yolo,
        "VOC": DetectionDataset.from_pascal_voc,
    }
    read: Any = readers[kind]
    try:
        data = read(str(_image_folder(folder)), *map(str, paths))
        info = json.loads(read_text(paths[0])).get("info") if kind == "COCO" else None
    except (ValueError, KeyError, TypeError, IndexError, SyntaxError, YAMLError) as error:
        cause = f"{type(error).__name__}: {error}".partition("\n")[0]
        raise InputError(f"{paths[0]}: not readable as {kind} labels ({cause})") from error
    teacher = str(info.get("teacher", "")) if isinstance(info, dict) else ""
    labels = {
        Path(path): _objects(data.annotations[path], data.classes) for path in data.image_paths
    }
    origin = f"model-labelled by {teacher}" if teacher else f"{kind} labels"
    description = f"{folder}: {len(labels)} images, {origin}; {describe_mapping(data.classes)}"
    return ImageSet(labels, description, teacher)


def _image_folder(folder: Path) -> Path:
    return next((folder / name for name in _IMAGE_FOLDERS if (folder / name).is_dir()), folder)


def _find_labels(folder: Path) -> tuple[str, tuple[Path, ...]] | None:
    """The labels' format, and the paths that supervision's reader for that format takes."""
    for place in (folder / name for name in _LABEL_FOLDERS):
        if any(place.glob("*.xml")):
            return "VOC", (place,)
        if len(files := sorted(place.glob("*.json"))) > 1:
            raise InputError(f"{place}: holds {len(files)} JSON files, where COCO's labels are one")
        if files:
            return "COCO", (files[0],)
        if any(place.glob("*.txt")):
            # A data set with train and val folders has its data.yaml one level above them.
            names = [*folder.glob("*.yaml"), *folder.parent.glob("data.yaml")]
            if names:
                return "YOLO", (place, names[0])
            if place != folder:
                raise InputError(f"{folder}: YOLO labels need a data.yaml with the classes' names")
    return None


def _objects(boxes: Any, names: list[str]) -> list[Detection]:
    crowds = boxes.data.get("iscrowd", [0] * len(boxes))
    objects = [
        Detection(tuple(boxes.xyxy[i].tolist()), UNSURE if crowd else names[boxes.class_id[i]], 1.0)
        for i, crowd in enumerate(crowds)
    ]
    return join_riders(map_classes(objects))
