"""The program. It takes charge of Ctrl-C before it imports anything slow."""

import signal
import sys

from .base.signals import INTERRUPTED, interrupt_command


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt_command)
    try:
        from .cli import main as run

        run()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
