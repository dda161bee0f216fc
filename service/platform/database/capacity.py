"""How many connections the service's processes need."""

# One for each of the threads that FastAPI runs requests in.
API_CONNECTIONS = 40
# Three for the queue, one to listen on, and two for a job.
_WORKER_CONNECTIONS = 6
# For the commands, an operator's psql, and those that Postgres keeps for its superuser.
_SPARE = 20


def connections_needed(processes: int, workers: int) -> int:
    return processes * API_CONNECTIONS + workers * _WORKER_CONNECTIONS + _SPARE


def workers_that_fit(max_connections: int, processes: int) -> int:
    return max(0, (max_connections - connections_needed(processes, 0)) // _WORKER_CONNECTIONS)
