"""A Prefect process worker that takes one flow run at a time. `serve` starts it as a child."""

import asyncio
import sys
from contextlib import suppress

from nightdesk.deployments.children import follow_parent

if __name__ == "__main__":
    follow_parent()
    with suppress(KeyboardInterrupt):
        from prefect.workers.process import ProcessWorker

        asyncio.run(ProcessWorker(sys.argv[1], limit=1, create_pool_if_not_found=False).start())
