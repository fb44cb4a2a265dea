from tests.queries.stored_runs import archived, cli  # noqa: F401
