"""Single files from a git repository, through a partial clone that is kept between runs."""

import os
import subprocess

from bandwatch.errors import LinkError

_TIMEOUT_S = 600


class Remote:
    """One commit of a repository. Only the files that are read are downloaded."""

    def __init__(self, url, commit, folder):
        self._url, self._commit, self._folder = url, commit, folder
        folder.mkdir(parents=True, exist_ok=True)
        self._git("init", "--quiet", "--bare")
        self._git("config", "remote.origin.url", url)
        if self._git("tag", "--list", "fetched"):
            return
        # A server takes only a whole commit id, so a short one is sought in the history.
        wanted = ("--depth=1", commit) if len(commit) == 40 else ("+refs/heads/*:refs/heads/*",)
        self._git("fetch", "--quiet", "--no-tags", "--filter=blob:none", "origin", *wanted)
        self._git("update-ref", "refs/tags/fetched", f"{commit}^{{commit}}")

    def read(self, path):
        return self._git("cat-file", "blob", f"refs/tags/fetched:{path}")

    def _git(self, *args):
        try:
            done = subprocess.run(
                ["git", f"--git-dir={self._folder}", *args],
                env=os.environ | {"GIT_TERMINAL_PROMPT": "0"},
                capture_output=True,
                timeout=_TIMEOUT_S,
            )
        except FileNotFoundError:
            raise LinkError("git is not installed", "apt-get install git") from None
        except subprocess.TimeoutExpired:
            reason = f"no answer in {_TIMEOUT_S} s"
        else:
            if done.returncode == 0:
                return done.stdout
            reason = done.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise LinkError(
            f"cannot fetch from {self._url} at {self._commit} ({reason})",
            "check the network and run it again, which keeps what has been fetched",
        )
