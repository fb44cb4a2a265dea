"""Finds or makes the AiiDA profile, and adds to it what the pipeline needs."""

import fcntl
from collections.abc import Callable, Iterable
from typing import Any

from aiida import orm
from aiida.common import AiidaException
from aiida.manage import get_manager
from aiida.manage.configuration import create_profile, get_config, load_profile
from aiida.manage.configuration.settings import AiiDAConfigDir
from aiida.plugins import BrokerFactory

from ..data.pseudos import install_family
from ..solver import InputError
from .codes import PROGRAMS, QE_PROGRAMS, check_folder, find_programs, local_code, local_computer

PROFILE = "swe"


def set_up(
    programs: Iterable[str] = tuple(PROGRAMS), say: Callable[[str], Any] = print
) -> dict[str, orm.AbstractCode]:
    """The local codes for `programs`, in the loaded or default profile, or else in a new one.

    It adds only what is missing, changes nothing that exists, and tells `say` of each addition.
    """
    paths = find_programs(programs)
    # Two first runs at once must not both make the profile.
    with (AiiDAConfigDir.get() / "swe.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not get_config(create=True).profiles:
            _create_profile(say)
        open_profile()
        install_family(say)
        if not paths:
            return {}
        pw = next((paths[name] for name in QE_PROGRAMS if name in paths), None)
        computer = local_computer(say, pw)
        return {name: local_code(name, path, computer, say) for name, path in paths.items()}


def open_profile() -> None:
    manager = get_manager()
    if manager.get_profile() is None and get_config(create=True).default_profile_name is None:
        raise InputError(
            "AiiDA has no default profile; choose one with `verdi profile set-default`"
        )
    try:
        load_profile()
        manager.get_profile_storage()
    except AiidaException as error:
        raise InputError(f"the AiiDA profile cannot be opened: {error}") from None


def _create_profile(say: Callable[[str], Any]) -> None:
    config = get_config()
    check_folder(str(config.dirpath))
    say(f"Creating the AiiDA profile '{PROFILE}' (SQLite, built-in broker) in {config.dirpath}")
    broker: Any = BrokerFactory("core.zeromq")
    create_profile(
        config,
        name=PROFILE,
        email="aiida@localhost",
        storage_backend="core.sqlite_dos",
        storage_config={},
        broker_backend="core.zeromq",
        broker_config=broker.get_default_config(),
    )
    config.set_option("runner.poll.interval", 1, scope=PROFILE)
    config.set_default_profile(PROFILE)
    config.store()
