"""The trio, asyncio and blocking controllers, over one shared core. Private."""

from adept_actors.api._blocking import BlockingController, open_blocking_controller
from adept_actors.api._calls import (
    READING,
    WAITING,
    Calls,
    core_of,
    hands_out_settings,
    offer,
    preview_adoption,
    trust_zeta,
)
from adept_actors.api._conformance import check_optimizer
from adept_actors.api._controller import Controller, open_controller
from adept_actors.api._core import ControllerCore
from adept_actors.api._submitted import CountedEvents, checked_moment, checked_names
from adept_actors.api._subscriptions import Notice, Subscription, deliver, event_for_threads

__all__ = [
    "READING",
    "WAITING",
    "BlockingController",
    "Calls",
    "Controller",
    "ControllerCore",
    "CountedEvents",
    "Notice",
    "Subscription",
    "check_optimizer",
    "checked_moment",
    "checked_names",
    "core_of",
    "deliver",
    "event_for_threads",
    "hands_out_settings",
    "offer",
    "open_blocking_controller",
    "open_controller",
    "preview_adoption",
    "trust_zeta",
]  # fmt: skip
