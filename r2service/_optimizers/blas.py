"""Holds BLAS to one thread while an optimizer computes.

On matrices this small more threads are slower, and results would depend on the number of cores. The limit
is the process's, so it is lifted afterwards: in-process, the user's own code shares it.

scipy brings a BLAS of its own. Code that first imports it inside `with one_thread` enters once more.
"""

import sys
import threading

from threadpoolctl import ThreadpoolController


def _set_threads(library: ThreadpoolController, threads: int) -> None:
    """From 3.8, threadpoolctl ignores every Python thread but the first to call it, until that is cleared."""
    clear = getattr(library, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    library.set_num_threads(threads)
    clear(force=False)


class _OneThread:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._modules = 0  # how many were imported when the libraries were last looked for
        self._libraries: list[ThreadpoolController] = []
        self._before: dict[str, tuple[ThreadpoolController, int]] = {}

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._modules != len(sys.modules):
                self._modules = len(sys.modules)
                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            for library in self._libraries:
                if (threads := library.get_num_threads() or 1) > 1:
                    self._before[library.filepath] = (library, threads)
                    _set_threads(library, 1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            while self._before and not self._inside:
                library, threads = self._before.popitem()[1]
                _set_threads(library, threads)


one_thread = _OneThread()
