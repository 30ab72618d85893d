import secrets
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import uvicorn

from bundlewise.accounts import create_tenant, list_tenants
from bundlewise.api.app import create_app
from bundlewise.api.protocol import StorefrontProtocol
from bundlewise.cli.processes import usable_port
from bundlewise.cli.shared import migrated_database
from bundlewise.db import clock
from bundlewise.offers.editing import get_offer
from bundlewise.settings import Settings
from tests.support.databases import scratch_database
from tests.support.processes import eventually
from tests.support.shop import Shop


@contextmanager
def service_in_a_thread(kind, **options):
    """The real server, with no worker. It is in this process, so that tests can move its clock."""
    with scratch_database(kind) as address, migrated_database(address) as database:
        clock.choose(database, is_test=options.get("test_clock", False))
        settings = Settings(database_url=address, **{"loopback_only": True} | options)
        app, port = create_app(settings), usable_port("127.0.0.1", 0)
        server = uvicorn.Server(
            uvicorn.Config(
                app,
                port=port,
                log_config=None,
                ws="none",
                http=StorefrontProtocol,
                proxy_headers=False,
                timeout_keep_alive=600,
            )
        )
        thread = threading.Thread(target=server.run, daemon=True)
        thread.start()
        eventually(lambda: server.started)
        url = f"http://127.0.0.1:{port}"

        def new_shop():
            name = secrets.token_hex(4)
            return Shop(url, create_tenant(database, name), name)

        def offer_key(shop):
            (tenant,) = (each for each in list_tenants(database) if each.name == shop.name)
            return get_offer(database, tenant.tenant_id, "flights").key

        yield SimpleNamespace(
            app=app, url=url, database=database, database_url=address, new_shop=new_shop, offer_key=offer_key
        )
        server.should_exit = True
        thread.join()
