"""Publishing on a store whose moves are copies, stopped at every step."""

import itertools
import json
import os
import shutil
from pathlib import Path

import pytest

from retail_spark.files.arrow_storage import ArrowStorage
from retail_spark.files.storage import disk_path
from retail_spark.outputs import claim
from tests.outputs.test_publish import ENGINE, publish, state


class Store:
    """Takes the place of moves and deletes. After `steps` files it is gone for good."""

    def __init__(self, patch, steps):
        self.steps = steps
        patch.setattr(ArrowStorage, "move", lambda _, *paths: self.move(*map(disk_path, paths)))
        patch.setattr(ArrowStorage, "delete", lambda _, path: self.delete(Path(disk_path(path))))

    def step(self):
        self.steps -= 1
        if self.steps < 0:
            raise OSError("gone")

    def move(self, source, target):
        source = Path(source)
        target = Path(target)
        # Hadoop moves a source into a target folder that exists.
        target = target / source.name if target.is_dir() else target
        for file in sorted(source.iterdir()) if source.is_dir() else [source]:
            copy = target / file.name if source.is_dir() else target
            self.step()
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.read_bytes()[:5])
            self.step()
            shutil.copy(file, copy)
        self.delete(source)

    def delete(self, path):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                self.step()
                file.unlink()
        shutil.rmtree(path, ignore_errors=True)


def stopped_after(steps, monkeypatch, folder, *, value, names):
    with monkeypatch.context() as patch:
        store = Store(patch, steps)
        try:
            publish(ENGINE, folder, value, names)
        except OSError:
            assert store.steps < 0
    return store.steps < 0


@pytest.mark.parametrize("recovery_stops", [False, True])
def test_the_next_run_always_recovers_a_whole_set(tmp_path, monkeypatch, recovery_stops):
    # A run that is stopped while it tidies up cannot say that it has ended.
    monkeypatch.setattr(claim, "DEAD_AFTER_SECONDS", -1)
    found = []
    for steps in itertools.count():
        folder = tmp_path / str(steps)
        publish(ENGINE, folder, 1)
        stopped = stopped_after(steps, monkeypatch, folder, value=2, names=["a", "c"])
        for more in range(2, 20, 3) if recovery_stops else ():
            stopped_after(more, monkeypatch, folder, value=3, names=[])
        assert not stopped_after(10**6, monkeypatch, folder, value=3, names=[])
        found.append(state(folder))
        assert sorted(os.listdir(folder)) == [*found[-1], "manifest.json"]
        if not stopped:
            break
    before = {"a": 1, "b": 1}
    after = {"a": 2, "b": 1, "c": 2}
    assert found == [before] * found.count(before) + [after] * found.count(after)
    assert found.count(before) > 30


def test_a_journal_that_the_first_release_left_is_undone(tmp_path):
    live = tmp_path / "out"
    new = tmp_path / "new"
    publish(ENGINE, live, 1)
    publish(ENGINE, new, 2)
    work = live / "_work/20250101T000000Z-0123abcd"
    (work / "old").mkdir(parents=True)
    shutil.move(new, work / "new")
    for name in "ab":
        shutil.move(live / name, work / "old" / name)
    shutil.move(work / "new/a", live / "a")
    (live / "b").mkdir()
    shutil.copy(work / "new/b/_table.json", live / "b")
    (work / "journal.json").write_text(json.dumps({"names": ["a", "b", "manifest.json"]}))
    (work / "owner.json").write_text(json.dumps({"pid": None}))
    publish(ENGINE, live, 3, [])
    assert state(live) == {"a": 1, "b": 1}


def test_yarns_next_attempt_need_not_wait_for_the_last_ones_claim(tmp_path, monkeypatch):
    work = tmp_path / "_work/20250101T000000Z-0123abcd"
    work.mkdir(parents=True)
    (work / "owner.json").write_text(json.dumps({"host": "far", "pid": 1, "yarn": ["17_0001", 1]}))
    monkeypatch.setenv("CONTAINER_ID", "container_e01_17_0002_02_000001")
    with pytest.raises(Exception, match="is writing to"):
        publish(ENGINE, tmp_path, 1)
    monkeypatch.setenv("CONTAINER_ID", "container_e01_17_0001_02_000001")
    publish(ENGINE, tmp_path, 1)
    assert state(tmp_path) == {"a": 1, "b": 1}
