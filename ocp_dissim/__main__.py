"""The program. It takes charge of Ctrl-C before it imports anything slow."""

import gc
import signal
import sys

from .base.signals import INTERRUPTED, interrupt_command

_ALLOCATIONS_PER_COLLECTION = 50_000


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt_command)
    # Imports make many objects and no garbage. Sweeping them, then and at the exit, takes long.
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    try:
        from .cli import main as run

        run()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
