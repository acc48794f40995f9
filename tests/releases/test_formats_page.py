"""docs/formats.md lists every format that has a version, with the one that is written."""

import re

from tests.support.installing import CHECKOUT
from tests.support.requirements import SOURCES

ROW_OF = {
    "edgepv/history/store_file.py": "`history.db`",
    "edgepv/forecaster/schema.py": "`learner.state`",
    "edgepv/physics/sun.py": "`sun.table`",
    "edgepv/weather/ledger.py": "`weather.json`",
    "edgepv/bundles/store.py": "`models/`",
    "edgepv/backup/archive.py": "[Backup](owner/backup.md)",
    "edgepv/bundles/manifest.py": "Bundle",
    "edgepv/models/trained/inputs.py": "Bundle's features",
    "edgepv_ota/channels.py": "Repository's releases",
    "edgepv_training/fleet/region/model.py": "`fleet.model`",
    "edgepv_training/office/ledger.py": "`.ledger.db`",
    "edgepv_training/office/health.py": "`health.json`",
}


def test_the_page_and_the_code_agree():
    written = {
        ROW_OF[path.relative_to(parent).as_posix()]: version
        for package, parent in SOURCES.items()
        for path in (parent / package).rglob("*.py")
        for version in re.findall(r"(?m)^_?(?:FORMAT|FEATURE_SCHEMA) = (\d+)", path.read_text())
    }
    flow = (CHECKOUT / "custom_components/edgepv/config_flow.py").read_text()
    entry = {"Home Assistant's entry for the integration": re.search(r"VERSION = (\d+)", flow)[1]}
    kept = (CHECKOUT / "custom_components/edgepv/coordinator.py").read_text()
    entry["The forecast that the integration keeps"] = re.search(r"_VERSION = (\d+)", kept)[1]
    page = (CHECKOUT / "docs/formats.md").read_text()
    assert dict(re.findall(r"(?m)^\| ([^|]+) \| (\d+) \|", page)) == written | entry
    assert len(written) == len(ROW_OF)
