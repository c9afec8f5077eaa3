"""The dispatcher against the replay, on carriers with drawn nominations and cycles."""

import shutil
from random import Random

import pandas as pd
import pytest

import batchline
from tests.pipeline_model.planners import Bench
from tests.pipeline_model.test_dispatcher import (
    annealed_in_part,
    assert_replay_agrees,
    random_evaluation,
)
from tests.support import DATA, append, seeds

CYCLE = "PBOB", "CBOB", "ULSD", "HO", "JET", "ULSD"


def drawn_carrier(folder, seed):
    """Segregated batches from both sources, some for two depots, and in half the cases a cycle."""
    rng = Random(seed)
    shutil.copytree(DATA / "as-entered" / "carrier-nominated", folder)
    rows = []
    for number in range(rng.randint(1, 12)):
        origin = rng.choice(["Gulf", "Gulf", "Lakeref"])
        product = rng.choice(CYCLE if origin == "Gulf" else ["CBOB", "ULSD"])
        available = rng.randrange(0, 400)
        for depot in rng.sample(["Birch", "Cedar", "Endicott", "Airport"], rng.randint(1, 2)):
            times = f"{available},{available + rng.randint(20, 200)},{available + 300}"
            volume = rng.randint(25, 60) * 1000
            rows.append(f"Delta,{product},{volume},{origin},{depot},{times},T{number}")
    append(folder / "nominations.csv", "\n".join(rows))
    if seed % 2:
        append(folder / "pipeline.toml", "repeat_fixed_batches = true")
        volumes = [rng.choice([None, None, 60_000]) for _ in CYCLE]
        table = pd.DataFrame({"product": CYCLE, "volume": volumes})
        table.to_csv(folder / "fixed_batches.csv", index=False)
    return batchline.load_case(folder, "2026-03-02").problem


@pytest.mark.parametrize("seed", seeds(12))
def test_any_instructions_keep_segregated_batches_whole_and_the_cycle_in_order(seed, tmp_path):
    bench = Bench(drawn_carrier(tmp_path / "case", seed), seed)
    assert_replay_agrees(bench, random_evaluation(bench, seed))
    annealed_in_part(bench, bench.proposed(), 600, heat=0.1)
    annealed_in_part(bench, random_evaluation(bench, seed), 100, heat=3.0)
