"""Looks an address up and tries it a few times. It tells what may pass from what will not."""

from __future__ import annotations

import ftplib
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from functools import partial
from ssl import SSLCertVerificationError
from typing import Any, TypeVar

from batchline import prefect_setup
from batchline.data_contracts.definitions.secrets import without_secrets
from batchline.data_contracts.findings import InputError, UnavailableError
from batchline.pipeline_model.solver.background import in_background

PAUSES = (1.0, 3.0)  # seconds between attempts
LONGEST_ATTEMPT = 600.0  # seconds
LONGEST_MESSAGE = 200  # characters
Result = TypeVar("Result")


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error, the one that has led to it, and so on."""
    while error:
        yield error
        error = error.__cause__ or error.__context__


def is_mistake(error: Exception) -> bool:
    """Return whether an error comes of how the source is set up, so that waiting cannot help."""
    is_refused = (
        isinstance(e, SSLCertVerificationError | ftplib.error_perm) for e in causes(error)
    )
    return isinstance(error, ValueError | PermissionError) or any(is_refused)


def _secret_block(name: str) -> str:
    prefect_setup.connect()
    from prefect.blocks.system import Secret

    block: Any = Secret.load(name)
    return str(block.get())


def address_of(label: str, setting: str) -> str:
    """Return the setting itself, or what it points to with env:NAME or block:NAME."""
    kind, _, name = setting.partition(":")
    if kind == "env":
        if not os.environ.get(name):
            raise InputError.about(label, f"The environment has no {name}.", "Set it.")
        return os.environ[name]
    if kind == "block":
        return patiently(label, "", partial(_secret_block, name))
    return setting


def _within_time(attempt: Callable[[], Result]) -> Result:
    """Not every driver has a timeout of its own, so one that hangs is left behind."""
    running = in_background(attempt, may_be_left=True)
    if not wait([running], LONGEST_ATTEMPT).done:
        raise TimeoutError(f"no answer within {LONGEST_ATTEMPT:g} s")
    return running.result()


def _described(error: Exception, address: str) -> str:
    message = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {without_secrets(message, address)}"[:LONGEST_MESSAGE]


def patiently(
    label: str,
    address: str,
    attempt: Callable[[], Result],
    is_lasting: Callable[[Exception], bool] = is_mistake,
) -> Result:
    """Return what an attempt gives. Raise UnavailableError if a later run might succeed."""
    failure: InputError
    for pause in (*PAUSES, 0.0):
        try:
            return _within_time(attempt)
        except InputError:
            raise
        except ImportError as error:
            problem = f"Its driver is not installed ({_described(error, address)})."
            remedy = "Install batchline[postgresql] or batchline[s3], or the driver that it needs."
            failure = InputError.about(label, problem, remedy)
            break
        except Exception as error:  # each driver has its own errors
            problem = f"It could not be read ({_described(error, address)})."
            if is_lasting(error):
                failure = InputError.about(label, problem, "Correct its settings or its access.")
                break
            failure = UnavailableError.about(label, problem, "Check the source, and run again.")
        time.sleep(pause)
    raise failure  # outside the handler, so that the driver's error is not chained to it
