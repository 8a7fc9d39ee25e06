"""Time and peak memory of reading each format at one and ten times the size.

Run ``python benchmarks/reading.py``; add ``--largest`` for 1,000,000 animals on 1,000 occasions, which needs
3 GB of disk. Each reading has a process of its own. Time is processor time, and memory is the growth of the
process's peak resident size, as Linux reports it.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tfpcr.data import build_histories, decode_histories, read_histories, write_histories

CASES = {  # file name: animals at the smaller size
    "ch.csv": 100_000,
    "columns.csv": 100_000,
    "mark.inp": 100_000,
    "records.csv": 20_000,
    "workbook.xlsx": 5_000,
}


def simulate(n_animals, n_occasions, seed=0):
    rng = np.random.default_rng(seed)
    codes = (rng.random((n_animals, n_occasions)) < 0.2).astype(np.int8)
    codes[np.arange(n_animals), rng.integers(n_occasions, size=n_animals)] = 1
    covariates = {"sex": rng.choice(["F", "M"], n_animals), "weight": rng.normal(20, 2, n_animals).round(1)}
    return codes, pd.DataFrame({"ch": decode_histories(codes, ["1"]), **covariates})


def write(path, n_animals, n_occasions):
    codes, X = simulate(n_animals, n_occasions)
    if path.stem == "records":
        animal, day = np.nonzero(codes)
        records = X.iloc[animal, 1:].assign(animal=animal, date=np.datetime64("2020-05-01") + day)
        records.to_csv(path, index=False)
    else:
        write_histories(X, path, layout="columns" if path.stem == "columns" else "ch")


def peak_megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def read(path):
    memory, start = peak_megabytes(), time.process_time()
    X = build_histories(path) if path.stem == "records" else read_histories(path)
    return len(X), time.process_time() - start, peak_megabytes() - memory


def measure(path, n_animals):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        n_rows, seconds, megabytes = pool.apply(read, (path,))
    assert n_rows == n_animals
    return seconds, megabytes


def scaling(folder):
    print("file           animals  seconds     MB | at ten times: seconds     MB | ratios")
    for name, n_animals in CASES.items():
        results = []
        for size in (n_animals, 10 * n_animals):
            write(folder / name, size, 20)
            results.append(measure(folder / name, size))
        (t1, m1), (t10, m10) = results
        print(
            f"{name:13} {n_animals:8,} {t1:8.2f} {m1:6.0f} | {t10:21.2f} {m10:6.0f} | {t10 / t1:.1f} {m10 / m1:.1f}",
            flush=True,
        )


def largest(folder):
    for name in ("ch.csv", "columns.csv"):
        path = folder / name
        write(path, 10_000, 1_000)
        header, body = path.read_bytes().split(b"\n", 1)
        with path.open("wb") as file:
            file.writelines([header + b"\n", *[body] * 100])
        seconds, megabytes = measure(path, 1_000_000)
        print(f"{name:13} {path.stat().st_size / 1e9:.1f} GB: {seconds:.0f} s, {megabytes:.0f} MB", flush=True)


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", action="store_true", help="read 1,000,000 animals on 1,000 occasions")
    run = largest if parser.parse_args(arguments).largest else scaling
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder))


if __name__ == "__main__":
    main(None)
