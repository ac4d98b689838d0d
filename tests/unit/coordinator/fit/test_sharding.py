import numpy as np
import pytest

from galecast.coordinator.fit import sharding
from galecast.coordinator.fit.sharding import shards_at_once, split_farms, within_memory
from galecast.domain.errors import InputError

POSITIONS = np.random.default_rng(0).uniform(0, 100, (400, 2))
NEAREST = np.argsort(np.linalg.norm(POSITIONS - POSITIONS[:, None], axis=2))[:, :10]


@pytest.mark.parametrize("positions", [POSITIONS, np.full((400, 2), np.nan)])
def test_shards_cover_each_farm_once_and_load_few_other_sites(positions):
    shards = split_farms(np.arange(400), positions, NEAREST.__getitem__, 50)
    assert sorted(np.concatenate(shards)) == list(range(400))
    assert [len(shard) for shard in shards] == [50] * 8
    # Fifty farms taken at random would read about 290 sites.
    assert max(len(np.unique(NEAREST[shard])) for shard in shards) < 110


def test_a_single_farm_is_one_shard():
    (shard,) = split_farms(np.array([7]), POSITIONS, NEAREST.__getitem__, 50)
    assert shard.tolist() == [7]


@pytest.mark.parametrize(
    ("processes", "size", "count"),
    [(0, 192, 4), (2, 192, 4), (5, 192, 5), (3, 100, 6), (64, 192, 8)],
)
def test_every_process_gets_as_many_shards_unless_they_would_be_tiny(processes, size, count):
    at_once = shards_at_once(400, processes)
    shards = split_farms(np.arange(400), POSITIONS, NEAREST.__getitem__, size, at_once)
    assert len(shards) == count
    assert np.ptp([len(shard) for shard in shards]) <= 1


def planned(budget, each_site=2**20):
    def peak(shard):
        return 100 * each_site + each_site * len(np.unique(NEAREST[shard]))

    def split(farms, size):
        return split_farms(farms, POSITIONS, NEAREST.__getitem__, size)

    shards = within_memory(np.arange(400), split, peak, 100, budget * each_site)
    assert sorted(np.concatenate(shards)) == list(range(400))
    return len(shards), max(map(peak, shards)) / each_site


def test_shards_shrink_only_as_far_as_the_memory_asks():
    assert planned(1000)[0] == 4
    count, peak = planned(180)
    assert 4 < count < 16
    assert peak <= 180


def test_a_budget_that_no_shard_meets_is_reported_and_only_the_machine_refuses(caplog):
    count, peak = planned(50)
    assert count < 200
    assert peak < 1.15 * 110
    assert "more than fit_memory allows" in caplog.text
    with pytest.raises(InputError, match="Shorten the window"):
        planned(50, each_site=2**40)


def test_a_budget_beyond_the_machine_gives_way_to_the_machine(monkeypatch):
    monkeypatch.setattr(sharding, "usable_memory", lambda: 210 * 2**20)
    assert planned(1000)[1] <= 140
    monkeypatch.setattr(sharding, "usable_memory", lambda: 111 * 2**20)
    assert planned(1000)[1] <= 111
    monkeypatch.setattr(sharding, "usable_memory", lambda: 100 * 2**20)
    with pytest.raises(InputError, match="Shorten the window"):
        planned(1000)
