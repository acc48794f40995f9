"""Starting a job of `jobs.py`. The daemon does not import that module, which loads pvlib."""

import json

from edgepv.core.site import Site, site_to_json
from edgepv.system.child import Child


def start_job(name: str, site: Site, limit_s: float, **arguments: object) -> Child:
    job = json.dumps({"name": name, "site": site_to_json(site), **arguments})
    return Child("edgepv.daemon.children.jobs", stdin=job.encode(), limit_s=limit_s)
