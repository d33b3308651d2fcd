import gc
import math

import pytest

from nbrandparam import _runtime
from nbrandparam._compiler import _Collector


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/pod/own", {"pod/own/cpu.max": "max 100000", "pod/cpu.max": "50000 100000"}, 0.5),
        ("4:cpu,cpuacct:/host", {"cpu/cpu.cfs_quota_us": "200", "cpu/cpu.cfs_period_us": "100"}, 2),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, math.inf),
    ],
)
def test_a_containers_quota_limits_the_cores(groups, files, quota, tmp_path, monkeypatch):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert _runtime.cpu_quota(tmp_path) == quota
    monkeypatch.setattr(_runtime, "cpu_quota", lambda: quota)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert _runtime.cores() == (64 if quota == math.inf else math.ceil(quota))


def test_the_garbage_collector_is_left_as_it_was_even_if_tracing_fails():
    collector = _Collector()
    for was_on in (False, True):
        gc.enable() if was_on else gc.disable()
        with pytest.raises(ZeroDivisionError), collector.paused():
            with collector.paused():
                pass
            assert not gc.isenabled()
            _ = 1 / 0
        assert gc.isenabled() == was_on
