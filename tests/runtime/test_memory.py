"""A container's memory limit, in made-up cgroup folders."""

import pytest

import jaxlevy as jl
from jaxlevy.runtime import memory
from tests import brownian_posterior

NO_LIMIT = "9223372036854771712"


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": "1000000"}),
        ("0::/jobs/7", {"jobs/memory.max": "1000000", "jobs/7/memory.max": "max"}),
        ("4:memory:/docker/1f", {"memory/memory.limit_in_bytes": "1000000"}),
        (
            "5:cpu,cpuacct:/\n4:memory:/jobs/7",
            {"memory/memory.limit_in_bytes": NO_LIMIT, "memory/jobs/7/memory.limit_in_bytes": "1000000"},
        ),
    ],
    ids=["v2", "v2 nested", "v1", "v1 nested"],
)
def test_a_cgroups_limit_refuses_a_run(membership, files, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "cgroup")
    assert memory.available_bytes() > 1e7
    for name, text in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    with pytest.raises(MemoryError, match="needs about"):
        jl.fit(*brownian_posterior.problem())
