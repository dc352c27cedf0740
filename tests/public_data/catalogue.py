"""Reads catalogue.toml, and turns it into the manifests that tests and `evaluate` read."""

import tomllib
from pathlib import Path


def load():
    """Every file's facts, with its repository's under "repository"."""
    catalogue = tomllib.loads(Path(__file__).with_name("catalogue.toml").read_text())
    assert catalogue["version"] == 1
    return [
        {**file, "repository": repository}
        for repository in catalogue["repository"]
        for file in repository.pop("file")
    ]


def place(name, recordings):
    """The path of a file or folder: the other folders lie beside the recordings."""
    folder, _, rest = name.partition("/")
    return (recordings if folder == "recordings" else recordings.parent / folder) / rest


def manifest(files, folder):
    """In `air`, a file with no labels is the metadata of another."""
    return [
        _entry(file)
        for file in files
        if file["name"].startswith(f"{folder}/") and (folder != "air" or "labels" in file)
    ]


def _entry(file):
    repository = file["repository"]
    entry = {
        "path": file["name"].partition("/")[2],
        "source_repo": repository["name"],
        "commit": repository["commit"],
        "licence": repository["licence"],
        "credit": repository["credit"],
        "sample_rate": file.get("rate_hz"),
        "n_samples": file.get("samples"),
        "rate_and_frequency_source": file.get("tuning"),
    }
    if "pieces" in file:
        fields = ("start", "stop", "offset_hz", "peak_db")
        return entry | {
            "pieces": [[f"{file['origin']}/{name}", *span] for name, *span in file["pieces"]],
            "emissions": [dict(zip(fields, row, strict=True)) for row in file["emissions"]],
        }
    entry |= {"path_in_repo": file["origin"], "centre_frequency": file.get("centre_hz")}
    if "labels" in file:
        fields = ("start_s", "duration_s", "offset_hz", "width_hz", "peak_db")
        return entry | {"labels": [dict(zip(fields, row, strict=False)) for row in file["labels"]]}
    return entry | {
        "format": file["format"],
        "noise_class": file.get("noise"),
        "quiet": file.get("quiet"),
        "bursts": file.get("bursts"),
    }
