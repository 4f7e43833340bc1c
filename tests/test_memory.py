"""Free memory under cgroups, which these tests make up in a folder."""

import pytest

from rsqp.core import memory

MB = 10**6


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def group(request, tmp_path, monkeypatch):
    """Makes a cgroup, with its sizes in MB. This process is in slurm/job/step."""
    monkeypatch.setattr(memory, "_MOUNT", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    lines = {1: "5:cpu,cpuacct:/other\n4:memory:/slurm/job/step\n0::/\n", 2: "0::/slurm/job/step\n"}
    (tmp_path / "cgroup").write_text(lines[request.param])

    def make(path, limit, use, cache=0):
        half = cache * MB // 2
        if request.param == 1:  # the statistics without "total_" leave out the subgroups
            folder = tmp_path / "memory" / path
            files = {"limit_in_bytes": limit * MB or 2**63 - 4096, "usage_in_bytes": use * MB}
            stat = f"inactive_file 0\nactive_file 0\ntotal_inactive_file {half + 1}\ntotal_"
        else:
            folder = tmp_path / path
            files = {"max": limit * MB or "max", "current": use * MB}
            stat = f"shmem {MB}\ninactive_file {half + 1}\n"
        files["stat"] = f"{stat}active_file {half - 1}" if cache else ""
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / f"memory.{name}").write_text(f"{text}\n")

    return make


def test_the_tightest_group_above_the_process_decides(group):
    group("other", limit=1, use=0)
    group("slurm/job/step", limit=0, use=5)
    assert memory.free_bytes() > 90 * MB
    group("slurm/job", limit=100, use=10)
    assert memory.free_bytes() == 90 * MB
    group("slurm", limit=200, use=170)
    assert memory.free_bytes() == 30 * MB
    group("slurm/job/step", limit=20, use=5)
    assert memory.free_bytes() == 15 * MB
    with pytest.raises(ValueError, match="GB is free"):
        memory.require_memory(10**8, "this", "Ask for less.")


@pytest.mark.parametrize("path", ["", "slurm/job"], ids=["container", "job"])
def test_cached_files_are_free(group, path):
    group(path, limit=100, use=100, cache=80)
    assert memory.free_bytes() == 80 * MB


def test_a_containers_limit_holds_without_a_list_of_groups(group, tmp_path):
    group("", limit=100, use=10)
    (tmp_path / "cgroup").unlink()
    assert memory.free_bytes() == 90 * MB
