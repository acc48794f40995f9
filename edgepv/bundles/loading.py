"""Loading the current bundle, or else the newest stored one that works."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from edgepv.bundles import Bundle, load_bundle
from edgepv.bundles.store import ModelStore, Outcome, StoredModel
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.site import Site

log = logging.getLogger(__name__)

# One crash is not enough to reject a bundle, since a kill or a power cut looks the same.
MAX_CRASHES = 5


def load_current(store: ModelStore, site: Site, now_s: float) -> tuple[StoredModel, Bundle] | None:
    """Return the newest bundle that works, if any, and roll back the broken ones."""
    for model in reversed(store.usable()):
        try:
            data = store.read(model)
            if data is None:
                continue
            with counting_crashes(store, model, "loading"):
                bundle = load_bundle(data)
                bundle.self_test()
        except InputError as error:
            with suppress(OSError):  # on a read-only disk the bundle is only skipped
                log.warning("%s", store.roll_back(model, str(error), now_s))
        except (EdgepvError, OSError, MemoryError) as error:
            _pass_over(store, model, str(error) or "out of memory", now_s)
        else:
            try:
                if model.state != "group":
                    bundle.manifest.check_site(site)
                return model, bundle
            except InputError as error:
                _pass_over(store, model, str(error), now_s)
    return None


def _pass_over(store: ModelStore, model: StoredModel, reason: str, now_s: float) -> None:
    """Skip a bundle without rejecting it, since the config or the machine may be to blame."""
    message = f"{model.name} is not used: {reason}"
    log.warning("%s", message)
    store.record(Outcome(int(now_s), "refused", message))


@contextmanager
def counting_crashes(store: ModelStore, model: StoredModel, stage: str) -> Iterator[None]:
    """Count crashes inside the block, and raise `InputError` once there were `MAX_CRASHES`.

    A runtime that was upgraded since the bundle's trial could crash every start of the daemon. So
    each attempt adds a byte to a file, which is deleted when an attempt ends without a crash.
    """
    tally = store.folder / f"{stage}.{model.number}"
    crashes = 0
    with suppress(OSError), tally.open("ab") as file:
        crashes = file.tell()
        file.write(b".")
    try:
        if crashes >= MAX_CRASHES:
            raise InputError(f"the daemon died {crashes} times in a row while {stage} it")
        yield
    finally:
        with suppress(OSError):
            tally.unlink()
