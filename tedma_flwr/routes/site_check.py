"""All that would fail at a site in a run, found before the run. Nothing is fitted, written or sent."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib import import_module

from tedma_flwr.base.errors import DataWarning, FormatError, InputError, listing, suggestion
from tedma_flwr.base.files import check_folder
from tedma_flwr.disclosure.payload.spending import same_demands
from tedma_flwr.exchange.envelope import read_header, verify
from tedma_flwr.exchange.folder import stored_payloads
from tedma_flwr.exchange.keys import PASSPHRASE_VARIABLE, LockedKeyError, SiteKey
from tedma_flwr.exchange.register import Register
from tedma_flwr.report.table_description import describe_new_site, describe_table
from tedma_flwr.roles.donor import has_answered, origin_of, same_origin, standing_entry
from tedma_flwr.roles.donor_rows import donor_rows
from tedma_flwr.roles.guarantee import check_budget, check_guarantee, why_no_guarantee
from tedma_flwr.roles.learner_choice import find_learner
from tedma_flwr.roles.odd_study import odd_study_note
from tedma_flwr.roles.sampling import check_outcomes, refusal_of
from tedma_flwr.roles.settings import StudySettings
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.target import Target
from tedma_flwr.study.definition import Study, fingerprints_of
from tedma_flwr.tables.encoding.rows import Rows, encode_covariates
from tedma_flwr.tables.table import Table


@dataclass
class Findings:
    """How the study reads the table, what else is so, and what would fail. Each note or problem names its subject."""

    table: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @contextmanager
    def checking(self, subject: str) -> Iterator[None]:
        """Record an InputError as a problem, and go on."""
        try:
            yield
        except InputError as error:
            self.problems.append(f"{subject}: {error}")


def check_table(settings: StudySettings) -> list[str]:
    """How a table fits the study, in words. Needs no key. Raises InputError if it does not fit."""
    study = Study.read(settings.path("study"))
    return _described(partial(settings.table, study), study, settings)[0]


def check_site(settings: StudySettings) -> Findings:
    """Check every part that the settings for one study give a site. One problem does not hide the next."""
    found, study, table, rows = Findings(), None, None, None
    with found.checking("Flower"):
        import_module("tedma_flwr.flower")
    if settings.study or settings.key or settings.payloads or not settings.sealed:
        with found.checking("Study"):
            study = Study.read(settings.path("study"))
    key = _check_key(settings, study, found)
    name = key.name if key else settings.name
    if settings.sealed:
        with found.checking("Sealed payloads"):
            name = _check_sealed(settings, study, name, found)
    only_carries = (settings.sealed or settings.payloads) and not (settings.key and settings.out)
    if study and (settings.data or not only_carries):
        with found.checking("Table"):
            read = cache(partial(settings.table, study))
            found.table, rows = _described(read, study, settings)
            table = read()
    if study and name:
        with found.checking("Study"):
            _check_parts(settings, study, name)
    _check_folders(settings, found)
    site = None
    with found.checking("Settings"):
        find_learner(settings.learner)
        if study and key and study.sites.get(key.name) == key.public:
            site = Site.of(settings, key=key)
    if site and table is not None and found.table:
        _check_rows(site, table, rows, settings, found)
    is_donor = not settings.sealed and not (study and {*study.targets} == {name})
    if study and is_donor:
        with found.checking("Privacy"):
            _check_guarantee(settings, study, site, found)
    if (settings.key or settings.ledger) and is_donor:
        with found.checking("Ledger"):
            _check_ledger(settings, site, rows, found)
    return found


def _described(read: Callable[[], Table], study: Study, settings: StudySettings) -> tuple[list[str], Rows | None]:
    """The table in words, and its rows to fit on, of which a new site has none."""
    if settings.new_site:
        return describe_new_site(encode_covariates(read(), study), study), None
    rows = donor_rows(read, study, settings.policy)
    if note := odd_study_note(rows, study):
        _warn(note)
    return describe_table(rows, study, refusal_of(rows, study, settings.policy)), rows


def _check_key(settings: StudySettings, study: Study | None, found: Findings) -> SiteKey | None:
    key = None
    if settings.key is None:
        if settings.payloads and not (settings.name or settings.sealed):
            found.problems.append('Key: the settings need a key, or name = "SITE" for a node that only stores.')
        elif not (settings.sealed or settings.payloads):
            _warn("The settings name no key. A node needs one, and `share` and `combine` need --key.")
        return None
    with found.checking("Key"):
        try:
            key = SiteKey.read(settings.key)
        except LockedKeyError:
            _warn(f"The key has a passphrase, so it was not checked. A node fails without it in {PASSPHRASE_VARIABLE}.")
            return None
        if os.name == "posix" and settings.key.stat().st_mode & 0o077:
            _warn(f"Other accounts can read the key {str(settings.key)!r}. Run chmod 600 on it.")
        if study and study.sites.get(key.name) != key.public:
            raise InputError(f"The study does not list this key for the site {key.name!r}. Add its public keys there.")
        found.notes.append(f"Key: it is that of the site {key.name!r}.")
    return key


def _check_sealed(settings: StudySettings, study: Study | None, name: str | None, found: Findings) -> str:
    """Returns the site's name, which a node with no other takes from its payloads."""
    headers = {}
    for payload in stored_payloads(settings.path("sealed")):
        with suppress(FormatError):
            headers[payload] = read_header(payload)
    senders = {header.sender for header in headers.values() if name in (None, header.sender)}
    if len(senders) != 1:
        raise InputError(f"{str(settings.sealed)!r} must hold this site's payloads. Write them with `tedma share`.")
    (name,) = senders
    served = set()
    for payload, header in headers.items():
        if header.sender == name and (study is None or header.study in fingerprints_of(study)):
            try:
                served.add((verify(payload, study) if study else header).recipient)
            except FormatError as error:
                _warn(f"A sealed payload for {header.recipient!r} cannot be used: {error}.")
    if unserved := [target for target in (study.targets if study else ()) if target not in (name, *served)]:
        raise InputError(f"There is no genuine payload of this study for {listing(unserved)}. Run `tedma share` again.")
    found.notes.append(f"Sealed payloads: the node forwards those of {name!r} for {listing(sorted(served))}.")
    return name


def _check_parts(settings: StudySettings, study: Study, name: str) -> None:
    if name not in study.sites and settings.key is None:
        raise InputError(f"It has no site {name!r}. {suggestion(name, study.sites)}")
    if not study.targets or any(target not in study.sites for target in study.targets):
        raise InputError("It needs one or more targets, each with its keys under [sites]. Add them.")
    if name not in study.targets and settings.payloads and not (settings.key or settings.sealed):
        raise InputError(f"{name!r} is not among its targets, so a node that only stores would have nothing to do.")
    if name in study.targets and settings.payloads is None and len(study.targets) > 1:
        _warn(f"{name!r} is a target, but its settings name no folder as payloads, so a relay cannot deliver to it.")


def _check_folders(settings: StudySettings, found: Findings) -> None:
    for key in ("payloads", "out"):
        if folder := getattr(settings, key):
            with found.checking(f"Folder for {key}"):
                check_folder(folder)
                found.notes.append(f"Folder for {key}: {str(folder)!r} can be written.")


def _check_rows(site: Site, table: Table, rows: Rows | None, settings: StudySettings, found: Findings) -> None:
    if site.name in site.study.targets:
        with found.checking("As a target"):
            Target(replace(site, data=table), settings.method, settings.min_donors)
            found.notes.append("As a target: the table and the settings will do.")
    elif rows is None:
        found.problems.append(f"Settings: {site.name!r} is no target, so it cannot be a new site. Remove new_site.")
    else:
        with found.checking("Table"):
            check_outcomes(site, rows)


def _check_guarantee(settings: StudySettings, study: Study, site: Site | None, found: Findings) -> None:
    policy = settings.policy
    if reason := why_no_guarantee(study, policy, settings.learner, study.treatment.propensity is not None):
        raise InputError(f"The policy has an epsilon, but {reason}.")
    if site:
        check_guarantee(site)
    if policy.epsilon:
        found.notes.append(f"Privacy: a model leaves with epsilon {policy.epsilon:g} and delta {policy.delta:g}.")


def _check_ledger(settings: StudySettings, site: Site | None, rows: Rows | None, found: Findings) -> None:
    ledger = settings.own_ledger()
    ledger.check_writable()
    found.notes.append(f"Ledger: {str(ledger.folder)!r} is intact, with {len(ledger.entries()):,} entries.")
    if site is None:
        return
    Register(site.key, site.study).check()
    standing = standing_entry(ledger, site)
    if standing:
        ledger.body(standing)
    if rows is None:
        return
    if standing and same_origin(standing.origin, origin_of(site, rows)):
        check_budget(site, standing.body)
        found.notes.append("Model: the one for these rows has left or been approved, and is sent when asked for.")
        return
    check_budget(site)
    if has_answered(site, ledger):
        stands = standing and same_demands(standing.origin.policy, site.policy)
        meanwhile = "sends the earlier one" if stands else "declines"
        _warn(f"A new model for this study needs approval, and until then a node {meanwhile}. Run `tedma approve`.")
    else:
        found.notes.append("Model: none has left yet, so the first needs no approval.")


def _warn(text: str) -> None:
    warnings.warn(text, DataWarning, stacklevel=2)
