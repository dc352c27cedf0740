"""The web page, the JSON API and the metrics.

They are served by a process of their own, so no browser can hold the host's interpreter lock.
In the host, `site` starts that process and `feed` answers its questions. The rest runs in it,
from `server` on, and is all that needs the `web` extra.
"""
