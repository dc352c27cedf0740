"""Brings the folders of public data up to the catalogue. It adds data, and replaces none."""

import functools
import hashlib
import json
import os
import shutil

from bandwatch.errors import BandwatchError, InputError, StorageError
from bandwatch.files import write_atomically
from tests.public_data.catalogue import manifest, place
from tests.public_data.recipes import RECIPES
from tests.public_data.remote import Remote

SERVER = "https://github.com"
_WITH_MANIFEST = ("recordings", "spliced", "air")


def fetch(files, recordings, server=SERVER, say=print):
    """Returns the faults. One file's fault does not hold up the others."""
    clones = recordings.parent / ".bandwatch-clones"

    @functools.cache
    def remote(name, commit):
        try:
            return Remote(f"{server}/{name}", commit, clones / commit)
        except BandwatchError as error:
            return error

    def read(repository, path):
        found = remote(repository["name"], repository["commit"])
        if isinstance(found, BandwatchError):
            raise found
        return found.read(path)

    faults, lacking = [], set()
    for file in files:
        path = place(file["name"], recordings)
        try:
            if not _is_there(file, path):
                _check_writable(path)
                say(f"fetching {file['name']} (licence: {file['repository']['licence']})")
                write_atomically(path, _build(file, functools.partial(read, file["repository"])))
        except (BandwatchError, OSError) as error:
            faults.append(str(error))
            lacking.add(file["name"].partition("/")[0])
    # A manifest comes last, so that tests never take part of a folder for the whole.
    for folder in set(_WITH_MANIFEST) - lacking:
        try:
            _write_manifest(place(f"{folder}/manifest.json", recordings), manifest(files, folder))
        except (BandwatchError, OSError) as error:
            faults.append(str(error))
    if not faults and remote.cache_info().currsize:
        shutil.rmtree(clones)
    return list(dict.fromkeys(faults))


def _is_there(file, path):
    if not path.exists():
        return False
    if hashlib.sha256(path.read_bytes()).hexdigest() != file["sha256"]:
        raise InputError(f"{path} has the wrong checksum", "delete it, and run this again")
    return True


def _check_writable(path):
    folder = next(parent for parent in path.parents if parent.exists())
    # The mode as well, since root has access to anything.
    if not os.access(folder, os.W_OK) or not folder.stat().st_mode & 0o222:
        raise StorageError(
            f"{folder} is incomplete and read-only", "set BANDWATCH_RECORDINGS to another place"
        )


def _build(file, read):
    origin = f"{file['origin']} in {file['repository']['name']}"
    fix = "nothing was written: compare that original with its entry in catalogue.toml"
    try:
        data = RECIPES[file.get("recipe", "copy")](file, read)
    except BandwatchError:
        raise
    except (LookupError, SyntaxError, ValueError) as error:
        raise InputError(f"cannot rebuild {file['name']} from {origin}: {error!r}", fix) from error
    if (found := hashlib.sha256(data).hexdigest()) != file["sha256"]:
        cause = f"{file['name']}, from {origin}, has the checksum {found}, not {file['sha256']}"
        raise InputError(cause, fix)
    return data


def _write_manifest(path, entries):
    try:
        listed = {entry["path"] for entry in json.loads(path.read_bytes())} if path.exists() else ()
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged", "delete it, and run this again") from None
    if any(entry["path"] not in listed for entry in entries):
        _check_writable(path)
        write_atomically(path, json.dumps(entries, indent=1).encode())
