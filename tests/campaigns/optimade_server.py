"""The reference server of the `optimade` package with its example structures: SCRIPT PORT."""

import sys

import uvicorn
from optimade.server import data
from optimade.server.config import ServerConfig
from optimade.server.create_app import create_app

port = int(sys.argv[1])
# With insert_test_data it would also fetch the list of providers from the internet.
config = ServerConfig(base_url=f"http://127.0.0.1:{port}", insert_test_data=False, log_dir=".")
app = create_app(config)
app.state.entry_collections["structures"].insert(
    [entry | {"id": entry["task_id"], "relationships": None} for entry in data.structures]
)
uvicorn.run(app, host="127.0.0.1", port=port)
