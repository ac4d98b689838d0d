import subprocess
import sys
from pathlib import Path

import pytest

from tests.serving import new_token, serve
from tests.stores import fill

# The schema cannot say which names exist or which times the store holds, so a request that fits it
# may still be refused. Every other check applies.
SKIPPED_CHECKS = "positive_data_acceptance"


def fuzz(client, folder, *options):
    result = subprocess.run(
        [
            Path(sys.executable).with_name("schemathesis"), "run",
            str(client.base_url.join("/openapi.json")), "--seed=1", "--phases=fuzzing",
            "--max-examples=8", "--generation-database=none", "--request-timeout=120",
            "--suppress-health-check=all", f"--exclude-checks={SKIPPED_CHECKS}", *options,
        ],
        cwd=folder, capture_output=True, text=True,
    )  # fmt: skip
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.slow
def test_reads_keep_to_the_schema(client, tmp_path):
    fuzz(client, tmp_path, "--include-method=GET")


@pytest.mark.slow
def test_writes_keep_to_the_schema(services, simulation, tmp_path):
    fill(services, simulation, ("farms",))
    with serve(services) as client:
        header = f"--header=Authorization: Bearer {new_token(services, 'write')}"
        fuzz(client, tmp_path, "--include-method=POST", header)
