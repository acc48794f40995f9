"""One update of a gateway: verify, honour withdrawals, try the new bundle, switch."""

from dataclasses import dataclass
from pathlib import Path

from edgepv.bundles.store import ModelStore, Outcome, Result
from edgepv.bundles.trial import Refusal, Trial, run_trial
from edgepv.config.update import UpdateConfig
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, format_date
from edgepv.disk.folders import claimed
from edgepv_ota.channels import Channel, Release, group_channel, site_channel
from edgepv_ota.client import Client, explained
from edgepv_ota.fetching import open_source, time_limit

CACHE_FOLDER = "update"
WARN_BEFORE_EXPIRY_S = 21 * DAY_S


@dataclass(frozen=True)
class Gateway:
    site: Site
    config: UpdateConfig
    site_file: Path
    state: Path


def update(gateway: Gateway, now_s: int) -> Outcome:
    """Update the gateway, and record the outcome for the daemon's `health`, whatever it is."""
    store = ModelStore(gateway.state)
    notes: list[str] = []
    with claimed(gateway.state / CACHE_FOLDER):
        try:
            result, message = _update(gateway, store, now_s, notes)
        except InputError as error:
            store.record(Outcome(now_s, "failed", str(error)))
            raise
        except EdgepvError as error:
            result, message = "refused" if isinstance(error, Refusal) else "failed", str(error)
        except OSError as error:
            result, message = "failed", f"{error.filename or gateway.state}: {error.strerror}"
        outcome = Outcome(now_s, result, "; ".join([message, *notes]))
        store.record(outcome)
    return outcome


def _update(
    gateway: Gateway, store: ModelStore, now_s: int, notes: list[str]
) -> tuple[Result, str]:
    site, config = gateway.site.name, gateway.config
    base, fetcher = open_source(config.url, gateway.site_file.parent)
    with explained(base, now_s), time_limit(config.timeout_s):
        client = Client(base, fetcher, config.trusted_root, gateway.state / CACHE_FOLDER, now_s)
        own = client.channel(site_channel(site))
        shared = client.channel(group_channel(config.group)) if config.group else Channel()
        if client.expires_s - now_s < WARN_BEFORE_EXPIRY_S:
            notes.append(f"the repository expires on {format_date(client.expires_s)}")
        names = _withdraw(store, own.withdrawn + shared.withdrawn)
        withdrawn = [f"{name} was withdrawn by its publisher" for name in names]
        release = own.offer(site) or shared.offer(site)
        if release is None or _is_held(store, release):
            if withdrawn:
                return "rolled_back", "; ".join([*withdrawn, store.standing()])
            lack = "" if release else f"nothing is published for {site}, and "
            return "up_to_date", lack + store.standing()
        notes += withdrawn
        if (reason := store.rejection(release.sha256)) is not None:
            raise Refusal(f"{release.name} is not installed again: {reason}")
        data = client.download(release.target)

    for_group = own.offer(site) is None
    verdict = run_trial(data, Trial(gateway.site_file, gateway.state, any_site=for_group))
    if not verdict.passed:
        if verdict.final:
            store.reject(release.sha256, release.name, verdict.message)
        raise Refusal(f"{release.name} is refused: {verdict.message}")
    store.install(data, release.name, for_group)
    return "installed", f"{release.name} is installed: {verdict.message}"


def _withdraw(store: ModelStore, releases: tuple[Release, ...]) -> list[str]:
    """Bar the withdrawn bundles that are stored here, in use or not, and return their names."""
    hashes = {release.sha256 for release in releases}
    here = [model for model in store.usable() if model.sha256 in hashes]
    for model in here:
        store.reject(model.sha256, model.name, "withdrawn by its publisher")
    return [model.name for model in here]


def _is_held(store: ModelStore, release: Release) -> bool:
    """Tell whether the release is stored. It need not be in use: the owner may prefer another."""
    return any(
        model.sha256 == release.sha256 and store.read(model) is not None for model in store.usable()
    )
