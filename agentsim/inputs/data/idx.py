"""IDX, the format of MNIST and its relatives: images in one file, and their labels in another."""

import math
import re
from pathlib import Path

import numpy as np

from agentsim.inputs.arrays import Arrays
from agentsim.inputs.files import Content, read_content
from agentsim.support.errors import InputError, blame, listing
from agentsim.support.types import Array

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_NAME = re.compile(r"(?i)(.*)(images|labels)(?:[-._]idx\d.*|[-._]ubyte.*|\.idx.*)")
_TEST = re.compile(r"(?i)t10k|test")


def members(path: Path) -> list[Path]:
    """The files that are read when this path is named. Only IDX data have several."""
    if path.is_dir():
        with blame(path):
            return [file for images in _in_folder(path) for file in members(images)]
    labels = _labels_of(path)
    return [path] if labels is None else [path, labels]


def has_images(folder: Path) -> bool:
    return bool(_by_set(folder, "images"))


def of_folder(folder: Path) -> Arrays:
    """The training images and labels in a folder, and its test set if there is one."""
    training, *tests = _in_folder(folder)
    arrays = of_file(read_content(training))
    for test in tests:
        arrays |= {f"test_{name}": array for name, array in of_file(read_content(test)).items()}
    return arrays


def of_file(content: Content) -> Arrays:
    images = _parse(content)
    path = content.path
    if images.ndim == 1:
        raise InputError(f"{path.name} holds labels. Name the file of images, or their folder.")
    if (beside := _labels_of(path)) is None:
        raise InputError(
            f"the labels of {path.name} are not beside it. Name the two files like "
            "train-images-idx3-ubyte and train-labels-idx1-ubyte."
        )
    labels = _parse(read_content(beside))
    if labels.shape != images.shape[:1]:
        raise InputError(
            f"{path.name} has {len(images):,} images, but {beside.name} has {labels.size:,} "
            "labels. Use files that belong together."
        )
    return {"images": images, "labels": labels}


def _parse(content: Content) -> Array:
    data = content.data
    with blame(content.path.name):
        if content.kind != "idx":
            raise InputError("it is not an IDX file. Copy the file again.")
        kind = np.dtype(_TYPES[data[2]])
        first = 4 + 4 * data[3]  # the header has four bytes, and four for each dimension
        shape = [int.from_bytes(data[at : at + 4]) for at in range(4, first, 4)]
        if len(data) != (stated := first + math.prod(shape) * kind.itemsize):
            raise InputError(
                f"it has {len(data):,} bytes, and its header says {stated:,}. Copy the file again."
            )
    return np.frombuffer(data, kind, offset=first).reshape(shape)


def _by_set(folder: Path, role: str) -> dict[str, Path]:
    """The folder's files of `images` or of `labels`, by the set's prefix, such as `train-`. If a
    file is there both plain and compressed, only one is listed."""
    named = ((_NAME.fullmatch(path.name), path) for path in sorted(folder.glob("*"), reverse=True))
    return {
        m[1].lower(): path for m, path in named if m and m[2].lower() == role and path.is_file()
    }


def _labels_of(images: Path) -> Path | None:
    match = _NAME.fullmatch(images.name)
    if not match or match[2].lower() != "images":
        return None
    return _by_set(images.parent, "labels").get(match[1].lower())


def _in_folder(folder: Path) -> list[Path]:
    """The folder's file of training images, followed by its file of test images if it has one."""
    sets = _by_set(folder, "images")
    tests = [path for name, path in sets.items() if _TEST.search(name)]
    training = [path for path in sets.values() if path not in tests]
    if not sets:
        raise InputError("it is a folder with no tables and no IDX images in it. Name a file.")
    if len(training) != 1 or len(tests) > 1:
        names = listing(sorted(path.name for path in sets.values()), 4)
        raise InputError(f"it holds {names}, not one training set. Name the file of images.")
    return training + tests
