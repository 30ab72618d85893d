import threading
from contextlib import contextmanager

from bundlewise.settings import Settings
from bundlewise.worker import Worker


@contextmanager
def working(service, **options):
    stop = threading.Event()
    thread = threading.Thread(target=Worker(service.database, Settings(**options).retention).run, args=(stop.is_set,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
