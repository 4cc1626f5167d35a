"""Do one job on a worker: open its volumes, process them, and write them to a staging folder."""
